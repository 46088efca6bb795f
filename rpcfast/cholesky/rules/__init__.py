"""The other ways to choose pivots."""
