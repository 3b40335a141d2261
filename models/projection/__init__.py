"""Default rates and PDs along macro scenarios."""
