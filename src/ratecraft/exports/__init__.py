"""Writers of a rate book. They know nothing of cleaning or of models."""
