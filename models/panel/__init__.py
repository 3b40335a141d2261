"""Probit and tobit models of a panel, with a normal effect for each obligor."""
