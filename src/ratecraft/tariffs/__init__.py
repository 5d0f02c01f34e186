"""A model as rating tables, and the files that hold them."""
