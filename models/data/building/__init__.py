"""Build the sample to fit on from a study and its tables."""
