"""Point-in-time and through-the-cycle designs, and the distance to default."""
