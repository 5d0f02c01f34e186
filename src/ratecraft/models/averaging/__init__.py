"""`control: average`: fit with an attribute, and price at the mean of the prices over its mix."""
