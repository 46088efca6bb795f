"""The library's exception and warning classes."""

import os
import sys
import warnings

from numpy.linalg import LinAlgError


class NotPSDError(LinAlgError):
    """The matrix is not positive semidefinite, by more than rounding can explain."""


class AsymmetryError(ValueError):
    """The matrix is not Hermitian, by more than noise can explain."""


class NegativeResidual(NotPSDError):
    """The arguments are the message, the least relative and the least absolute noise in the
    entries that would explain the residual, and the diagonal entry of its row."""

    def __str__(self) -> str:
        return str(self.args[0])


class NegativeDiagonal(NegativeResidual):
    """The same before any pivot."""


class BandwidthWarning(UserWarning):
    """The bandwidth is so small that the kernel matrix is the identity to rounding."""


class RankWarning(UserWarning):
    """The rank is too low for the result to be trusted."""


class ConvergenceWarning(UserWarning):
    """An iteration or a factorization stopped before it met its tolerance."""


class InputWarning(UserWarning):
    """An input was accepted, but may not mean what its author intended."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn from the first frame outside this package."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)
