"""Reading files, column types, cleaning, splits, the simulator and example portfolios."""
