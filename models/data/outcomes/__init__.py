"""From flags, states and dates to the outcome of each row."""
