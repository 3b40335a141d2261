"""Choosing and fitting any family."""
