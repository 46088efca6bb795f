"""Models from leading eigenvectors: clustering and principal components."""
