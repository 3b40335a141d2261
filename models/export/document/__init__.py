"""The model document, as chapters of plain data."""
