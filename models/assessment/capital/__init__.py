"""The capital chain, the grades and the sample, as a supervisor would examine them."""
