"""The second step of a tariff: its `edits`, applied to the tables that the fit has found."""
