"""The simulator, the public portfolios, and the parameters that projects start with."""
