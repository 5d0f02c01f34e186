"""Gradient boosting with LightGBM, the challenger."""
