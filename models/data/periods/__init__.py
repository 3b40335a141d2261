"""Years, quarters, months and dates: how they are written, and the time axis that they share."""
