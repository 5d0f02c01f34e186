"""One module for each step of the chain: a function from settings and values to a value."""
