"""A model as SQL, as sheets, and as points and reasons."""
