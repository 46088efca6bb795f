"""Models of tables as people hold them: a blend of Gaussian processes and an additive model."""
