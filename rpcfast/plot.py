"""Pictures of errors, pivots and clusters. They need matplotlib, the ``plot`` extra."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ._base.convert import as_finite, as_indices, as_numeric, require_rows
from ._base.typing import Array
from .matrices._kernel_matrix import KernelMatrix

__all__ = ["clusters", "error_curves", "pivots"]


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("rpcfast.plot needs matplotlib: pip install matplotlib") from error
    return pyplot.subplots()[1]


def _plane(points: Any) -> Array:
    X = as_finite("points", points.points if isinstance(points, KernelMatrix) else points)
    X = X.reshape(len(X), -1)
    if X.dtype.kind == "c":
        return np.column_stack([X[:, 0].real, X[:, 0].imag])
    return X[:, :2] if X.shape[1] > 1 else np.column_stack([X, np.zeros(len(X))])


def error_curves(curves: Any, *, ranks: Any = None, ax: Any = None) -> Any:
    """Draw the relative trace error against the rank.

    Parameters
    ----------
    curves : Approximation, array_like, or dict of them by label
        A curve is a result, or its errors. A list of curves stands for repeated trials, and is
        drawn as their median inside a band from the 20% to the 80% quantile.
    ranks : array_like, optional
        The rank of each error; 1, 2, 3, … by default.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> A = rpcfast.gallery.smile(1000)
    >>> runs = [rpcfast.rpcholesky(A, 100, rng=seed) for seed in range(5)]
    >>> ax = rpcfast.plot.error_curves({"RPCholesky": runs})
    """
    ax = _axes(ax)
    for label, curve in (curves if isinstance(curves, Mapping) else {None: curves}).items():
        single = hasattr(curve, "trace_errors") or not len(curve) or np.isscalar(curve[0])
        trials = [
            as_finite("curves", getattr(trial, "trace_errors", trial))
            for trial in ([curve] if single else curve)
        ]
        length = max(map(len, trials))  # a run that was exhausted keeps its last error
        errors = [np.pad(trial, (0, length - len(trial)), "edge") for trial in trials]
        x = np.arange(1, length + 1) if ranks is None else as_finite("ranks", ranks)
        if len(x) != length:
            raise ValueError(f"ranks has {len(x)} entries, but the curve {label!r} has {length}.")
        low, median, high = np.quantile(errors, [0.2, 0.5, 0.8], axis=0)
        (line,) = ax.plot(x, median, label=label)
        if not single:
            ax.fill_between(x, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    ax.set_yscale("log", nonpositive="mask")
    ax.set(xlabel="rank", ylabel="relative trace error")
    if isinstance(curves, Mapping):
        ax.legend()
    return ax


def pivots(points: Any, chosen: Any, *, ax: Any = None) -> Any:
    """Draw the first two coordinates of the points in grey, and the pivots as stars.

    Parameters
    ----------
    points : KernelMatrix or array_like of shape (N, d)
    chosen : a result with ``pivots``, or row numbers
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> A = rpcfast.gallery.smile(1000)
    >>> ax = rpcfast.plot.pivots(A, rpcfast.select_pivots(A, 40, rng=0))
    """
    X = _plane(points)
    rows = as_indices("pivots", getattr(chosen, "pivots", chosen), len(X))
    ax = _axes(ax)
    ax.scatter(*X.T, s=4, color="0.7", linewidths=0, rasterized=True)
    ax.scatter(*X[rows].T, s=50, marker="*", color="C3", linewidths=0)
    return ax


def clusters(points: Any, labels: Any, *, ax: Any = None) -> Any:
    """Draw the first two coordinates of the points, coloured by cluster.

    Parameters
    ----------
    points : KernelMatrix or array_like of shape (N, d)
        Any coordinates for the rows; they need not be those that were clustered.
    labels : Clustering or array_like of shape (N,)
        The pivots of a `Clustering` are drawn too, as black dots.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> A = rpcfast.gallery.smile(1000)
    >>> ax = rpcfast.plot.clusters(A, rpcfast.spectral_clustering(A, 4, 100, rng=0))
    """
    X, values = _plane(points), as_numeric("labels", getattr(labels, "labels", labels)).ravel()
    require_rows("labels", values.shape, len(X))
    ax = _axes(ax)
    for index, label in enumerate(np.unique(values)):
        ax.scatter(*X[values == label].T, s=4, color=f"C{index}", linewidths=0, rasterized=True)
    if hasattr(labels, "pivots"):
        ax.scatter(*X[labels.pivots].T, s=6, color="black", linewidths=0)
    return ax
