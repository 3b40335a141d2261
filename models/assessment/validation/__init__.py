"""The validation tests that every command runs on rated obligors."""
