"""Recursive out-of-time estimation: refit at each origin, and predict what came next."""
