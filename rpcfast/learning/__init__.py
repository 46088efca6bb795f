"""Regression, clustering and other drivers over the sweep."""
