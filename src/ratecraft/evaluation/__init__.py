"""Metrics, calibration and explanations. Returns tables and draws nothing."""
