"""Bins and their weights of evidence."""
