"""Gaussian-process regression: one search and one model, over three approximations."""
