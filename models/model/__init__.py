"""The stored model, and what a family must supply."""
