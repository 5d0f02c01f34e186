"""Books that lie in a folder of parquet files, or in one large file."""
