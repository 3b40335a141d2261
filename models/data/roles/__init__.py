"""Guess the roles of a table's columns, for a starter study."""
