"""Charts and the page. Computes no statistics."""
