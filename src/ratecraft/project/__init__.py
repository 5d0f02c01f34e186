"""The DVC project: parameters, paths, stages and the command line."""
