"""The Python interface. Importing it loads no heavy library."""
