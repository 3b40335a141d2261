"""The schema of studies and settings."""
