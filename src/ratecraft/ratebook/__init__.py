"""A model that is tables, as one value that leads from raw columns to the price."""
