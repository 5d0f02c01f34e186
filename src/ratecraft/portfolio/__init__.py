"""A portfolio's rows and the roles of its columns: settings, weights and splits."""
