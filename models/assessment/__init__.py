"""What the report says of the data, of each model and of their comparison."""
