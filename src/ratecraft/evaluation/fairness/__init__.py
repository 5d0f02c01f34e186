"""How prices differ between the groups of a protected attribute, and which factors carry that."""
