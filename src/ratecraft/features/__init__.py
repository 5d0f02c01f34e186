"""Encoders fitted on training rows: scales, knots, bands, levels and text."""
