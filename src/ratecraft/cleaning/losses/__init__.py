"""Large losses and perils: what the models of amounts learn from."""
