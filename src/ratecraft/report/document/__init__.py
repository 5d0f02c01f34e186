"""The model's document: the report's sections, in the order in which a validator asks."""
