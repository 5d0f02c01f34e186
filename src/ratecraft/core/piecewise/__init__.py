"""Values for each row of a book that is larger than memory, and sums over them."""
