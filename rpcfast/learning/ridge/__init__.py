"""Kernel ridge regression: direct, iterative, and with leave-one-out errors."""
