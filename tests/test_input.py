"""Every form of input against every entry point: the same result, or an error that says why."""

import tempfile

import numpy as np
import oracles
import pandas as pd
import polars as pl
import pytest
import scipy.sparse
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import rpcfast
from rpcfast import KernelMatrix
from rpcfast import sklearn as estimators

pytestmark = pytest.mark.filterwarnings(
    "ignore::rpcfast.RankWarning", "ignore::PendingDeprecationWarning", "ignore:.*DIA matrix"
)

# Small whole numbers, which every type holds exactly; their differences and squares wrap in uint8.
POINTS = np.random.default_rng(0).integers(0, 4, (40, 3)) * 80.0
GRAM = (POINTS / 80) @ (POINTS / 80).T + 3 * np.eye(40)
TARGETS = np.arange(40.0) % 7 + 1


def first(A):
    return np.ones(A.shape[0] if hasattr(A, "shape") else len(A))


ON_MATRICES = {
    "lazy": lambda A, k=6: rpcfast.rpcholesky(A, k, rng=0).factor,
    "simple": lambda A, k=6: rpcfast.rpcholesky(A, k, method="simple", rng=0).factor,
    "block": lambda A, k=6: rpcfast.rpcholesky(A, k, method="block", rng=0).factor,
    "select": lambda A, k=6: rpcfast.select_pivots(A, k, rng=0).cholesky,
    "gibbs": lambda A, k=6: rpcfast.pivoted_cholesky(A, k, rule="gibbs", beta=2, rng=0).factor,
    **{
        rule: lambda A, k=6, rule=rule: rpcfast.pivoted_cholesky(A, k, rule=rule, rng=0).trace_error
        for rule in ("greedy", "uniform", "leverage", "dpp")
    },
    "ridge": lambda A, k=6: rpcfast.kernel_ridge(A, first(A), k, ridge=[0.1, 1], rng=0).coef,
    "solve": lambda A, k=6: rpcfast.kernel_solve(A, first(A), 1.0, rank=k, tol=1e-12, rng=0).x,
    "clustering": lambda A, k=6: rpcfast.spectral_clustering(A, 1, k, rng=0).embedding,
    "pca": lambda A, k=6: rpcfast.kernel_pca(A, 1, k, rng=0).embedding,
    "quadrature": lambda A, k=6: rpcfast.kernel_quadrature(A, k, rng=0).weights,
}
WITH_RANK = dict(ON_MATRICES)
ON_MATRICES |= {
    "nystrom": lambda A: rpcfast.nystrom(A, [0]).factor,
    "scores": lambda A: rpcfast.ridge_leverage_scores(A, 1.0),
    "sample_dpp": lambda A: rpcfast.sample_dpp(A, 1, rng=0),
    "expected_residual": rpcfast.theory.expected_residual,
}
ON_POINTS = {
    **{name: lambda X, f=f: f(KernelMatrix(X)) for name, f in ON_MATRICES.items()},
    "linear": lambda X: rpcfast.rpcholesky(KernelMatrix(X, "linear"), 2, rng=0).factor,
    "entries": lambda X: KernelMatrix(X, "laplace").block([0], [0, 0]),
    "product": lambda X: KernelMatrix(X) @ first(X),
    "fourier": lambda X: rpcfast.random_fourier_features(KernelMatrix(X), 4, rng=0).factor,
}
ON_ARRAYS = {
    "rpqr": lambda B: rpcfast.rpqr(B, 2, rng=0).q,
    "pivoted_qr": lambda B: rpcfast.pivoted_qr(B, 2, rng=0).q,
}
FITTED = KernelMatrix(POINTS)
ON_NEW_POINTS = {
    "transform": rpcfast.select_pivots(FITTED, 6, rng=0).transform,
    "predict": rpcfast.kernel_ridge(FITTED, TARGETS, 6, ridge=0.1, rng=0).predict,
    "label": rpcfast.spectral_clustering(FITTED, 2, 20, rng=0).predict,
    "project": rpcfast.kernel_pca(FITTED, 2, 6, rng=0).transform,
    "featurise": rpcfast.random_fourier_features(FITTED, 4, rng=0).transform,
}
APPROX = rpcfast.rpcholesky(FITTED, 6, rng=0)
ON_VECTORS = {
    "y": lambda y: rpcfast.kernel_ridge(FITTED, y, 6, ridge=0.1, rng=0).coef,
    "sample_weight": lambda w: (
        rpcfast.kernel_ridge(FITTED, TARGETS, 6, ridge=1, sample_weight=w, rng=0).coef
    ),
    "weights": lambda w: rpcfast.kernel_quadrature(FITTED, 6, weights=w, rng=0).weights,
    "b": lambda b: rpcfast.kernel_solve(FITTED, b, 1.0, rng=0).x,
    "A @ v": lambda v: FITTED @ v,
    "approx @ v": lambda v: APPROX @ v,
    "solve": lambda b: APPROX.solve(b, 1.0),
}
ESTIMATORS = {
    "Nystroem": lambda X: estimators.Nystroem(
        gamma=1e-4, n_components=6, random_state=0
    ).fit_transform(X),
    "KernelRidge": lambda X: estimators.KernelRidge(random_state=0).fit(X, TARGETS).predict(X),
    "KernelRidgeCV": lambda X: estimators.KernelRidgeCV(random_state=0).fit(X, TARGETS).predict(X),
    "KernelPCA": lambda X: estimators.KernelPCA(2, random_state=0).fit_transform(X),
    "SpectralClustering": lambda X: estimators.SpectralClustering(
        2, gamma=1e-4, random_state=0
    ).fit_predict(X),
}


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


def mapped(X):
    with tempfile.TemporaryFile() as file:
        X.tofile(file)
        file.flush()
        return np.memmap(file, X.dtype, "r", shape=X.shape)


def unaligned(X):
    return np.frombuffer(b"\0" + X.tobytes(), X.dtype, offset=1).reshape(X.shape)


def with_duplicates(X):
    """A CSR array whose entries are each split in two, and out of order."""
    rows, width = X.shape
    values, columns = np.tile(X[:, ::-1] / 2, 2), np.tile(np.arange(width)[::-1], 2 * rows)
    return scipy.sparse.csr_array((values.ravel(), columns, 2 * width * np.arange(rows + 1)))


def mixed_frame(X, types):
    return pd.DataFrame(X).astype({i: types[i % len(types)] for i in range(X.shape[1])})


ANY_SHAPE = {
    "list": np.ndarray.tolist,
    "uint8": lambda X: X.astype(np.uint8),
    "int64": lambda X: X.astype(np.int64),
    "float16": lambda X: X.astype(np.float16),
    "longdouble": lambda X: X.astype(np.longdouble),
    "objects": lambda X: X.astype(object),
    "big-endian": lambda X: X.astype(">f8"),
    "slice": lambda X: np.repeat(X, 2, axis=-1)[..., ::2],
    "negative strides": lambda X: np.flip(np.flip(X).copy()),
    "rows reversed": lambda X: X[::-1].copy()[::-1],
    "read-only": read_only,
    "memory map": mapped,
    "unaligned": unaligned,
    "nothing masked": np.ma.masked_invalid,
    "zarr": lambda X: zarr.array(X, chunks=(7, 2)[: X.ndim]),
}
TABLES = ANY_SHAPE | {
    "fortran": np.asfortranarray,
    "np.matrix": np.matrix,
    "pandas": pd.DataFrame,
    "pandas mixed": lambda X: mixed_frame(X, ["uint8", "float32", "int64"]),
    "pandas nullable": lambda X: mixed_frame(X, ["Int64", "Float64", "float64"]),
    "polars": lambda X: pl.DataFrame(X, orient="row").cast({"column_0": pl.UInt8}),
    "csr with duplicates": with_duplicates,
    "csr_matrix": scipy.sparse.csr_matrix,
    **{
        name: lambda X, name=name: scipy.sparse.coo_array(X).asformat(name)
        for name in ("coo", "csc", "bsr", "dia", "dok", "lil")
    },
}
VECTORS = ANY_SHAPE | {
    "pandas": pd.Series,
    "pandas nullable": lambda y: pd.Series(y).astype("Int64"),
    "polars": pl.Series,
    "column": lambda y: y[:, None],
    "frame": pd.DataFrame,
}


def dense(data):
    return data.toarray() if scipy.sparse.issparse(data) else np.array(data, dtype=float)


def same_everywhere(entry_points, clean, given):
    for name, function in entry_points.items():
        found, expected = np.ravel(function(given)), np.ravel(function(clean))
        assert_allclose(found, expected, rtol=1e-9, atol=1e-9, err_msg=name)
        assert found.dtype == expected.dtype, name
    assert_array_equal(dense(given).ravel(), clean.ravel())


@pytest.mark.parametrize("form", TABLES)
@pytest.mark.parametrize("rounds", [False, True])
def test_points(form, rounds, request):
    if rounds:
        request.getfixturevalue("small_jobs")
    same_everywhere(ON_POINTS | ON_NEW_POINTS | ON_ARRAYS, POINTS, TABLES[form](POINTS))


@pytest.mark.parametrize("form", TABLES)
def test_points_for_estimators(form):
    same_everywhere(ESTIMATORS, POINTS, TABLES[form](POINTS))


@pytest.mark.parametrize("form", TABLES)
def test_matrices(form):
    same_everywhere(ON_MATRICES, GRAM, TABLES[form](GRAM))


@pytest.mark.parametrize("form", VECTORS)
def test_vectors(form):
    same_everywhere(ON_VECTORS, TARGETS, VECTORS[form](TARGETS))


def test_booleans():
    same_everywhere(ON_POINTS | ON_NEW_POINTS | ON_ARRAYS, (POINTS > 99) * 1.0, POINTS > 99)
    same_everywhere(ON_MATRICES, np.eye(9) + 0, np.eye(9, dtype=bool))


def test_one_row_and_one_column():
    for form in ("list", "zarr", "slice"):
        same_everywhere(ON_POINTS, POINTS[:, :1].copy(), ANY_SHAPE[form](POINTS[:, 0]))
        same_everywhere(ON_POINTS | ON_NEW_POINTS, POINTS[:1], ANY_SHAPE[form](POINTS[:1]))
    assert rpcfast.rpcholesky([[4]], 3).factor.tolist() == [[2.0]]


def test_a_sparse_input_keeps_its_duplicates(monkeypatch):
    monkeypatch.setattr("rpcfast.matrices._kernel_matrix.DENSE_WIDTH", 0)
    X, A = with_duplicates(POINTS), with_duplicates(GRAM)
    for function in ON_POINTS.values():
        function(X)
    for function in ON_MATRICES.values():
        function(A)
    for given, clean in ((X, POINTS), (A, GRAM)):
        assert_array_equal(given.indices, with_duplicates(clean).indices)
    assert_allclose(ON_POINTS["lazy"](X), ON_POINTS["lazy"](POINTS), atol=1e-12)


def spoiled(clean, value, dtype=float):
    array = clean.astype(dtype)
    array[(2, 2)[: array.ndim]] = value
    return array


BAD_TABLES = {
    "nan": (lambda X: spoiled(X, np.nan), "NaN.*row 2"),
    "inf": (lambda X: spoiled(X, -np.inf, "f"), "inf.*row 2"),
    "nan in fortran": (lambda X: np.asfortranarray(spoiled(X, np.nan)), "NaN.*row 2"),
    "nan in sparse": (lambda X: scipy.sparse.csc_array(spoiled(X, np.nan)), "NaN.*row 2"),
    "nan in zarr": (lambda X: TABLES["zarr"](spoiled(X, np.nan)), "NaN.*row 2"),
    "masked": (lambda X: np.ma.masked_invalid(spoiled(X, np.nan)), "masked.*row 2, column 2"),
    "none": (lambda X: spoiled(X, None, object).tolist(), "missing.*row 2, column 2"),
    "pandas NA": (lambda X: pd.DataFrame(spoiled(X, np.nan)).astype("Int64"), "NaN.*row 2"),
    "polars null": (
        lambda X: pl.DataFrame(spoiled(X, np.nan), orient="row").fill_nan(None),
        "NaN.*row 2",
    ),
    "text": (lambda X: spoiled(X, "red", object).tolist(), "text, 'red', at row 2, column 2"),
    "text column": (lambda X: pd.DataFrame(X).assign(colour="red"), "column 'colour'.*text"),
    "polars text": (lambda X: pl.DataFrame(X).with_columns(colour=pl.lit("red")), "'colour'.*text"),
    "dates": (lambda X: X.astype(int).astype("datetime64[s]"), "must hold numbers"),
    "no rows": (lambda X: X[:0, :0], "no rows|with rows"),
    "ragged": (lambda X: [*X.tolist(), [1.0]], "ragged: row 40"),
    "three dimensions": (lambda X: X[:, :, None], "two dimensions"),
    "not an array": (lambda X: None, "NoneType"),
}


def fails_everywhere(entry_points, given, message, kind=(ValueError, TypeError)):
    for name, function in entry_points.items():
        with pytest.raises(kind, match=message):
            function(given)
            pytest.fail(f"{name} accepted it")


@pytest.mark.parametrize("form", BAD_TABLES)
def test_bad_tables(form):
    spoil, message = BAD_TABLES[form]
    fails_everywhere(ON_POINTS | ON_NEW_POINTS | ON_ARRAYS, spoil(POINTS), message)
    if form == "not an array":
        fails_everywhere({"lazy": ON_MATRICES["lazy"]}, None, "must be a KernelMatrix")
    else:
        fails_everywhere(ON_MATRICES, spoil(GRAM), message)


@pytest.mark.parametrize("form", ["nan", "masked", "text column", "ragged", "three dimensions"])
def test_bad_tables_for_estimators(form):
    fails_everywhere(ESTIMATORS, BAD_TABLES[form][0](POINTS), "NaN|masked|string|inhomogeneous|dim")


def test_bad_vectors():
    fails_everywhere(ON_VECTORS, spoiled(TARGETS, np.nan), "NaN at row 2")
    fails_everywhere(ON_VECTORS, TARGETS[1:], "39 rows, but A has 40")
    fails_everywhere(ON_VECTORS, TARGETS[:, None, None], "shape")
    fails_everywhere(ON_VECTORS, ["a"] * 40, "text")


def test_shapes_that_do_not_fit():
    fails_everywhere(ON_MATRICES, POINTS, "KernelMatrix")
    fails_everywhere(ON_NEW_POINTS, POINTS[:, :2], "2 columns, but the training points had 3")
    fails_everywhere(ON_NEW_POINTS, POINTS[0], r"single point")
    fails_everywhere(ON_NEW_POINTS, POINTS * 1j, "real points")


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array, oracles.Counted])
@pytest.mark.parametrize("rounds", [False, True])
def test_a_nan_off_the_diagonal_is_caught_when_it_is_read(form, rounds, request):
    if rounds:
        request.getfixturevalue("small_jobs")
    fails_everywhere(ON_MATRICES, form(np.where(np.eye(40), GRAM, np.nan)), r"NaN in row \d+")


def test_ranks():
    for function in [*WITH_RANK.values(), lambda A, k: rpcfast.rpqr(A, k, rng=0).q]:
        assert_array_equal(function(GRAM, np.uint8(6)), function(GRAM, 6))
        for bad in (2.5, -1, "3", True):
            with pytest.raises((ValueError, TypeError), match=f"rank must be an integer.*{bad}"):
                function(GRAM, bad)


class Unusual(Exception):
    pass


@pytest.mark.parametrize("works_for", [0, 5])
@pytest.mark.parametrize(
    "failure, kind, message",
    [
        (lambda K: K[:, :0], ValueError, "returned shape"),
        (lambda K: K * np.nan, ValueError, "kernel gave NaN"),
        (lambda K: None, TypeError, "NoneType"),
        (lambda K: (_ for _ in ()).throw(Unusual("mine")), Unusual, "^mine$"),
    ],
)
def test_a_kernel_that_goes_wrong(failure, kind, message, works_for):
    def matrix():
        calls = iter(range(10**6))
        return KernelMatrix(
            POINTS,
            lambda P, Q: (failure if next(calls) >= works_for else np.asarray)(
                oracles.dense_kernel(P, Q, bandwidth=100.0)
            ),
        )

    few_calls = {"nystrom", "scores", "sample_dpp", "expected_residual"} if works_for else set()
    names = [name for name in ON_MATRICES if name not in few_calls]
    entry_points = {name: lambda _, name=name: ON_MATRICES[name](matrix()) for name in names}
    fails_everywhere(entry_points, None, message, kind)


def factor(**options):
    return rpcfast.rpcholesky(GRAM, **{"rank": 5} | options)


def rule(name, **options):
    return rpcfast.pivoted_cholesky(GRAM, **{"rank": 5, "rule": name} | options)


def ridge(**options):
    return rpcfast.kernel_ridge(GRAM, TARGETS, **{"rank": 5, "ridge": 1} | options)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: KernelMatrix(POINTS, "gausian"), "'gausian'.*'gaussian', 'laplace'"),
        (lambda: KernelMatrix(POINTS, bandwidth=0), "bandwidth.*above 0, got 0"),
        (lambda: KernelMatrix(POINTS, bandwidth=np.nan), "bandwidth.*nan"),
        (lambda: KernelMatrix(POINTS, bandwidth=[1, -2, 3]), r"bandwidth\[1\].*-2"),
        (lambda: KernelMatrix(POINTS, bandwidth=[1, 2]), "3 columns"),
        (lambda: KernelMatrix(POINTS, bandwidth="mean"), "'median'"),
        (lambda: KernelMatrix(POINTS.astype("f"), bandwidth=1e-40), "Rescale"),
        (lambda: KernelMatrix(POINTS, np.minimum, bandwidth=2), "no effect"),
        (lambda: KernelMatrix(POINTS, "matern", nu=2), "0.5, 1.5 or 2.5"),
        (lambda: KernelMatrix(POINTS, "polynomial", degree=1.5), "degree"),
        (lambda: KernelMatrix(POINTS, "polynomial", degree=2**40), "degree"),
        (lambda: KernelMatrix(POINTS, "polynomial", offset=-1), "offset"),
        (lambda: rpcfast.rpcholesky(KernelMatrix(POINTS * 1e200, "linear"), 2), "gave inf"),
        (lambda: KernelMatrix(POINTS * 1e200, "linear") @ TARGETS, "gave inf"),
        (lambda: FITTED.block([40], [0]), "rows has 40"),
        (lambda: factor(rank=None), "at least one of rank, rtol and diag_tol"),
        (lambda: factor(rtol=-1), "rtol"),
        (lambda: factor(diag_tol=np.nan), "diag_tol"),
        (lambda: factor(method="fast"), "'lazy', 'simple', 'block'"),
        (lambda: factor(block_size=5), "method='block'"),
        (lambda: factor(method="block", block_size=0), "block_size"),
        (lambda: factor(n_threads=0), "n_threads"),
        (lambda: factor(rng="seed"), "rng"),
        (lambda: factor(rank=None, rtol=0.1, out=np.empty((40, 5))), "out= needs rank"),
        (lambda: factor(out=np.empty((40, 4))), r"\(40, 5\)"),
        (lambda: factor(out=np.empty((40, 5), "f")), "float64"),
        (lambda: factor(out=read_only(np.empty((40, 5)))), "read-only"),
        (lambda: factor(out=GRAM[:, :5]), "shares memory"),
        (lambda: rule("gredy"), "'gredy'.*'greedy'"),
        (lambda: rule("gibbs"), "needs beta"),
        (lambda: rule("gibbs", beta=-1), "beta.*-1"),
        (lambda: rule("gibbs", beta=np.nan), "beta.*nan"),
        (lambda: rule("greedy", beta=2), "belongs to rule='gibbs'"),
        (lambda: rule("uniform", rank=None, rtol=0.1), "needs rank"),
        (lambda: rpcfast.nystrom(GRAM, [1.5]), "must be integers"),
        (lambda: rpcfast.nystrom(GRAM, [True, False]), "flatnonzero"),
        (lambda: rpcfast.nystrom(GRAM, [40]), "40, which is out of range"),
        (lambda: rpcfast.nystrom(GRAM, [-1]), "-1, which is out of range"),
        (lambda: rpcfast.sample_dpp(np.ones((4, 4)), 2), "at most 1"),
        (lambda: rpcfast.random_fourier_features(GRAM, 4), "KernelMatrix"),
        (lambda: rpcfast.pivoted_qr(GRAM, 2, rule="dpp"), "'greedy'"),
        (lambda: ridge(ridge=-1), "ridge"),
        (lambda: ridge(ridge=[]), "ridge is empty"),
        (lambda: ridge(rank=None), "rank or rtol"),
        (lambda: ridge(pivots="best"), "pivots='best'.*'uniform'"),
        (lambda: ridge(sample_weight=-TARGETS), "negative.*row"),
        (lambda: ridge(sample_weight=0 * TARGETS), "zero for every row"),
        (lambda: rpcfast.kernel_solve(GRAM, TARGETS, 0), "shift"),
        (lambda: APPROX.logdet(-1), "shift"),
        (lambda: rpcfast.spectral_clustering(GRAM, 41, 50), "more than the 40 rows"),
        (lambda: rpcfast.kernel_pca(GRAM, 6, 5), "raise the rank"),
        (lambda: rpcfast.theory.optimal_error([1, -1], 1), "negative"),
        (lambda: rpcfast.save("file.npz", APPROX), r"save\(result, path\)"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
