"""Rating grades: finding a master scale, and testing its grades."""
