"""A frequency and a severity for each peril."""
