"""Pictures of errors, pivots, clusters and fits. They need matplotlib, the ``plot`` extra."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ._base.arguments import as_integer
from ._base.convert import as_finite, as_indices, as_numeric, require_rows
from ._base.frames import in_order_of
from ._base.typing import Array
from .matrices._kernel_matrix import KernelMatrix

__all__ = ["clusters", "error_curves", "fit", "pivots", "predictions", "relevance"]
#: For a user's own text, in which matplotlib would take dollar signs for mathematics.
_AS_WRITTEN = {"parse_math": False, "usetex": False}
_BANDS = ("95%, function", "95%, with noise")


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
    lines = []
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
        lines.append(line)
        if not single:
            ax.fill_between(x, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    ax.set_yscale("log", nonpositive="mask")
    ax.set(xlabel="rank", ylabel="relative trace error")
    if isinstance(curves, Mapping):
        _legend(ax, lines, [str(label) for label in curves])
    return ax


def _legend(ax: Any, lines: list[Any], labels: list[str]) -> None:
    """For what the axes had, and these lines. Left alone, matplotlib would also hide a label that
    starts with an underscore."""
    known = dict(zip(*ax.get_legend_handles_labels(), strict=True))
    known.update(zip(lines, labels, strict=True))
    legend = ax.legend(list(known), ["label"] * len(known))
    for text, label in zip(legend.get_texts(), known.values(), strict=True):
        text.set(text=label, **_AS_WRITTEN)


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
    X = _plane(points)
    values = as_numeric("labels", getattr(labels, "labels", labels)).ravel()
    require_rows("labels", values.shape, len(X))
    ax = _axes(ax)
    for index, label in enumerate(np.unique(values)):
        ax.scatter(*X[values == label].T, s=4, color=f"C{index}", linewidths=0, rasterized=True)
    if hasattr(labels, "pivots"):
        ax.scatter(*X[labels.pivots].T, s=6, color="black", linewidths=0)
    return ax


def fit(model: Any, X: Any, y: Any, *, column: int | None = None, ax: Any = None) -> Any:
    """Draw a model's curve through its data, and a Gaussian process's 95% bands.

    The dark band is for the function, and the light one for new measurements.

    Parameters
    ----------
    model : GaussianProcess or RidgeModel
        With one output.
    X : KernelMatrix or array_like of shape (N,) or (N, d)
    y : array_like of shape (N,)
    column : int, optional
        For d > 1, the column to vary. The others are held at their medians.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> x = np.linspace(0, 6, 50)
    >>> gp = rpcfast.gaussian_process(rpcfast.KernelMatrix(x, "matern"), np.sin(x), 50, rng=0)
    >>> ax = rpcfast.plot.fit(gp, x, np.sin(x))
    """
    X, y = _observed(model, X, y)
    if column is None and X.shape[1] > 1:
        raise ValueError(f"X has {X.shape[1]} columns; say which to draw along, with column=.")
    if (column := as_integer("column", column or 0)) >= X.shape[1]:
        raise ValueError(f"column={column} is out of range: X has {X.shape[1]} columns.")
    grid = np.tile(np.median(X, axis=0), (500, 1))
    x = X[:, column]
    grid[:, column] = along = np.linspace(x.min(), x.max(), len(grid))
    mean, deviations = _predicted(model, grid)
    ax = _axes(ax)
    ax.scatter(x, y, s=_dot_size(len(y)), color="0.45", linewidths=0, rasterized=True, label="data")
    for spread, shade, label in zip(deviations, (0.45, 0.18), _BANDS, strict=False):
        edges = mean - 1.96 * spread, mean + 1.96 * spread
        ax.fill_between(along, *edges, color="C0", alpha=shade, linewidth=0, label=label)
    ax.plot(along, mean, color="C0", label="mean")
    ax.set(xlabel="x" if X.shape[1] == 1 else f"column {column}", ylabel="y")
    ax.legend()
    return ax


def predictions(model: Any, X: Any, y: Any, *, ax: Any = None) -> Any:
    """Draw predicted against actual values, best on rows that the model has not seen.

    For a Gaussian process, the values outside its 95% intervals, noise included, are red.

    Parameters
    ----------
    model : GaussianProcess or RidgeModel
        With one output.
    X : KernelMatrix or array_like of shape (N,) or (N, d)
    y : array_like of shape (N,)
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> x = np.linspace(0, 6, 50)
    >>> model = rpcfast.kernel_ridge(rpcfast.KernelMatrix(x), np.sin(x), 10, ridge=1e-6, rng=0)
    >>> ax = rpcfast.plot.predictions(model, x + 0.05, np.sin(x + 0.05))
    """
    X, y = _observed(model, X, y)
    mean, deviations = _predicted(model, X)
    title = f"RMSE {np.sqrt(np.mean((mean - y) ** 2)):.3g}"
    colours = np.full(len(y), "C0")
    if deviations:
        outside = np.abs(mean - y) > 1.96 * deviations[1]
        title = f"{title}; {1 - outside.mean():.1%} inside the 95% interval"
        colours[outside] = "C3"
    ax = _axes(ax)
    ax.scatter(y, mean, s=_dot_size(len(y)), c=colours, linewidths=0, rasterized=True)
    ax.axline((y.mean(), y.mean()), slope=1, color="0.3", linewidth=1)
    ax.set(xlabel="actual", ylabel="predicted", title=title)
    return ax


def relevance(model: Any, *, most: int = 20, ax: Any = None) -> Any:
    """Draw how much each column matters to a fitted model, by name, the most relevant first.

    To draw a classifier's calibration, use ``sklearn.calibration.CalibrationDisplay``.

    Parameters
    ----------
    model : RPCRegressor or RPCClassifier
    most : int, default 20
        The most columns to show.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(100, 3))
    >>> model = rpcfast.sklearn.RPCRegressor(random_state=0).fit(X, np.sin(X[:, 1]))
    >>> ax = rpcfast.plot.relevance(model)
    """
    if (shares := getattr(model, "relevance_", None)) is None:
        raise TypeError(f"model must be a fitted RPCRegressor or RPCClassifier, got {model!r}.")
    names = getattr(model, "_names", None)
    order = np.argsort(-shares, kind="stable")[: as_integer("most", most, 1)][::-1]
    ax = _axes(ax)
    labels = [f"column {at}" if names is None else names[at] for at in order]
    ax.barh(range(len(order)), shares[order])
    ax.set_yticks(range(len(order)), labels, **_AS_WRITTEN)
    ax.set(xlabel="share of the relevance")
    return ax


def _observed(model: Any, X: Any, y: Any) -> tuple[Array, Array]:
    X = X.points if isinstance(X, KernelMatrix) else X
    X = as_finite("X", in_order_of(getattr(model, "_names", None), "X", X))
    y = as_finite("y", y)
    require_rows("y", y.shape, len(X))
    if y.size != len(X):
        raise ValueError(f"y must have one output to be drawn, but has shape {y.shape}.")
    return X.reshape(len(X), -1), y.ravel()


def _predicted(model: Any, X: Array) -> tuple[Array, list[Array]]:
    """The mean; and for a Gaussian process, the deviations without and with the noise."""
    mean, *std = model.predict(X, True) if hasattr(model, "noise") else [model.predict(X)]
    if mean.size != len(X):
        raise ValueError(f"The model must have one output to be drawn, but has {mean.shape[1]}.")
    return mean.ravel(), [s.ravel() for s in std + [np.sqrt(s**2 + model.noise) for s in std]]


def _dot_size(count: int) -> float:
    return float(np.clip(4000 / count, 3, 16))
