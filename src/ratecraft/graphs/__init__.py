"""Graphs over a category's levels, random walks, skip-gram and classes of levels."""
