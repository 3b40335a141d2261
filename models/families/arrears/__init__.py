"""Models of days past due."""
