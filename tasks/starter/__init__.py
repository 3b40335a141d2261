"""Look at a data file, and write the study that a modeller would start from."""
