"""The data check: it judges the sample as it was built, by structure and not by names."""
