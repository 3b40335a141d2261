"""Choose the variables of a default-flag model on its training rows."""
