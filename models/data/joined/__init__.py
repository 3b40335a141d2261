"""Other tables that are joined to a portfolio: macro series, accounts and obligor files."""
