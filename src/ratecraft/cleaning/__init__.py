"""From cells to a portfolio, by steps that are fitted on training rows and replayed on any."""
