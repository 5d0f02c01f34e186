"""GLMs, boosting and networks behind one small interface."""
