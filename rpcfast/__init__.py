"""Randomly pivoted Cholesky: low-rank factors of kernel matrices too large to form."""

import importlib as _importlib
import typing as _typing_module

from . import gallery, kernels, plot, theory
from ._base import config as _config
from ._base.config import show_config
from ._base.errors import (
    BandwidthWarning,
    ConvergenceWarning,
    InputWarning,
    NotPSDError,
    RankWarning,
)
from .cholesky._api import nystrom, pivoted_cholesky, rpcholesky, select_pivots
from .cholesky._approximation import Approximation, Eigenpairs
from .cholesky._selection import Selection
from .cholesky.rules._whole import ridge_leverage_scores, sample_dpp
from .gp._api import gaussian_process
from .gp._model import GaussianProcess
from .learning._quadrature import Quadrature, kernel_quadrature
from .learning._solve import kernel_solve
from .learning._system import Solution
from .learning.ridge._api import RidgeModel, kernel_ridge
from .learning.spectral._clustering import Clustering, spectral_clustering
from .learning.spectral._pca import PrincipalComponents, kernel_pca
from .matrices._columns import ColumnMatrix
from .matrices._explicit import PSDMatrix
from .matrices._kernel_matrix import KernelMatrix
from .related._fourier import FourierFeatures, random_fourier_features
from .related._qr import PartialQR, pivoted_qr, rpqr
from .storage._files import load, save

__all__ = [
    "Approximation", "BandwidthWarning", "Clustering", "ColumnMatrix", "ConvergenceWarning",
    "Eigenpairs", "FourierFeatures", "GaussianProcess", "InputWarning", "KernelMatrix",
    "NotPSDError", "PSDMatrix", "PartialQR", "PrincipalComponents", "Quadrature", "RankWarning",
    "RidgeModel", "Selection", "Solution", "gallery", "gaussian_process", "kernel_pca",
    "kernel_quadrature", "kernel_ridge", "kernel_solve", "kernels", "load", "nystrom",
    "pivoted_cholesky", "pivoted_qr", "plot", "random_fourier_features", "ridge_leverage_scores",
    "rpcholesky", "rpqr", "sample_dpp", "save",
    "select_pivots", "show_config", "spectral_clustering", "theory",
]  # fmt: skip


def __getattr__(name: str) -> _typing_module.Any:
    if name in ("sklearn", "tensors", "gpytorch", "botorch"):  # they load only when they are used
        return _importlib.import_module(f".{name}", __name__)
    if name == "__version__":
        return _config.version()
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
