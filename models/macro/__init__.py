"""Models of a portfolio's default rate on macro series, and their projection along scenarios."""
