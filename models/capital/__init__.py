"""Capital PDs on top of a fitted model: their step, their exhibits and their part of a review."""
