"""The parts of the page, one module for each question that a reader asks."""
