"""What a stored value stands for, whatever its type or spelling."""
