"""Generalised linear models: their terms, design, solver and fitting."""
