"""Models of a default flag."""
