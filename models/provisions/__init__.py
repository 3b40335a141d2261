"""Stages and expected credit losses under IFRS 9 and CECL, from facilities and PD curves."""
