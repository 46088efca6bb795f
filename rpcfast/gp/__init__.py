"""Gaussian-process regression: the evidence and its gradient, the search, and the posterior."""
