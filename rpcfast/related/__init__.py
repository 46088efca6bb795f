"""The methods that the paper sets beside RPCholesky: pivoted QR and Fourier features."""
