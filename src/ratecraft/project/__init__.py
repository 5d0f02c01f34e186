"""The DVC project: its parameters, paths, artifacts and stages."""
