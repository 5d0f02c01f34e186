"""What drives a model: its features, its words and its territories."""
