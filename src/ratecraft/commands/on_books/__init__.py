"""`predict` and `monitor` for a book that is read in pieces, on Dask."""
