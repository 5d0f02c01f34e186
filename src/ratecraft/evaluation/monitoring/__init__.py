"""Later rows against what a model saw."""
