"""Pivoted Cholesky: the methods, the pivot rules, stopping, and the results."""
