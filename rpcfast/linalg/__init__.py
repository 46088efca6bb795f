"""Linear algebra beside the factor: shifted and iterative solves, sketches, and neighbours."""
