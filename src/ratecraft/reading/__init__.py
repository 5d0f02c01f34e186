"""A file to typed cells, and back: formats, encodings, numbers and dates."""
