"""Books larger than memory: their sample, and their rows in lots that keep a policy whole."""
