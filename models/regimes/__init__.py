"""The smooth transition logit: likelihood, search, tests and exhibits."""
