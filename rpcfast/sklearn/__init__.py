"""Estimators on randomly pivoted Cholesky: drop-in ones, and two without settings."""

try:
    from ._classifier import RPCClassifier
    from ._clustering import SpectralClustering
    from ._nystroem import Nystroem
    from ._pca import KernelPCA
    from ._process import GaussianProcessRegressor
    from ._regressor import RPCRegressor
    from ._ridge import KernelRidge, KernelRidgeCV
except ModuleNotFoundError as _error:
    if _error.name != "sklearn":
        raise
    raise ImportError("rpcfast.sklearn needs scikit-learn: pip install scikit-learn") from _error

__all__ = [
    "GaussianProcessRegressor",
    "KernelPCA",
    "KernelRidge",
    "KernelRidgeCV",
    "Nystroem",
    "RPCClassifier",
    "RPCRegressor",
    "SpectralClustering",
]
