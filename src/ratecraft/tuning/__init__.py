"""Searching for better parameters, by running the chain on folds of the learning rows."""
