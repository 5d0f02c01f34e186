"""Cells to a portfolio: roles, outcomes, cleaning and splits."""
