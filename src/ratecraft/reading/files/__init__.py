"""Each kind of file or table in memory, as frames of cells."""
