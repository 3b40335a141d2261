"""Exhibits drawn as charts, as an HTML report and on the terminal."""
