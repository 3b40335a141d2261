"""One module for each case, found by itself.

A case has `run(scale: float) -> list[Finding]`. Scale 1 is the full size; smaller scales shrink
the simulated data, to try a case quickly. A case raises if its answers disagree with the peer's.
"""
