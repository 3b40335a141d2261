"""Models of a portfolio's default rate."""
