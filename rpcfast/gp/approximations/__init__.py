"""Ways to compute a Gaussian process. Each gives an evidence, its gradient, and a posterior."""
