"""The smooth transition logit."""
