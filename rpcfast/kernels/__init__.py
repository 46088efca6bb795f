"""Functions of two points."""
