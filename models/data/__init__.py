"""From the columns of a file to a sample of features and outcomes."""
