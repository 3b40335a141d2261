"""From training rows to a design matrix: undersample, encode, screen."""
