"""Free text as effects of words, and as one score that any model can read."""
