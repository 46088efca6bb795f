"""Models on the factor: regression, clustering, PCA, quadrature, and the full solve."""
