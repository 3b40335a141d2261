"""The families that predict a rating, and from it a PD."""
