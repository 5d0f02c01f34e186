"""The one way from a table to a price. It knows no path, working directory or terminal."""
