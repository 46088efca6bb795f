"""The evidence for any amplitude and noise, once the eigenvalues are known."""

import math

import numpy as np

from ..._base.typing import Array
from ._interface import Curve, Slopes


class Spectrum(Curve):
    """From the eigenvalues of A or of its factor, in O(k) for each point."""

    is_cheap = True

    def __init__(
        self, size: int, values: Array, shares: Array, rest: Array, residual: float
    ) -> None:
        """``shares`` and ``rest`` split each ‖y‖² among the eigenvectors and their complement."""
        self.size = size
        self.values = np.maximum(values, 0)[:, None]
        self.shares = shares
        self.rest = np.maximum(rest, 0)
        self.residual = residual

    def __call__(self, amplitude: float, variances: Array) -> Slopes:
        totals = amplitude * self.values + variances
        others = self.size - len(self.values)
        lost = amplitude * self.residual / variances
        value = (np.log(totals) + self.shares / totals).sum(axis=0)
        value += others * np.log(variances) + self.rest / variances + lost
        slopes = (1 - self.shares / totals) / totals
        by_amplitude = (amplitude * self.values * slopes).sum() + lost.sum()
        by_noise = variances * slopes.sum(axis=0) + others - self.rest / variances - lost
        total = (value + self.size * math.log(2 * math.pi)).sum()
        return Slopes(-total / 2, -by_amplitude / 2, -by_noise / 2)
