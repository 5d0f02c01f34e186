"""The public portfolios, and the parameters of the example projects."""
