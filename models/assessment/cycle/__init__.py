"""How a model's ratings move through the credit cycle."""
