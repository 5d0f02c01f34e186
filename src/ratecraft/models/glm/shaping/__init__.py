"""What makes a GLM a tariff: the actuary's rules, jumps, two-way tables, and few entries."""
