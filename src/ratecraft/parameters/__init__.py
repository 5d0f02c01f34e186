"""params.yaml as a whole: its schema, its reference and its annotated text."""
