"""From a table and a few options to the parameters that a new project starts with."""
