"""From a raw probability to a PD, a grade and points."""
