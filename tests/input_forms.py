"""The forms in which the same numbers can arrive, as tables of conversions."""

import tempfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import scipy.sparse
import zarr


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


def sparse_frame(X, last):
    """Its last column has another type."""
    types = [pd.SparseDtype(float, 0)] * (X.shape[1] - 1)
    return mixed_frame(X, [*types, last])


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
    "pandas sparse": lambda X: sparse_frame(X, pd.SparseDtype(int, 0)),
    "csr with duplicates": with_duplicates,
    "csr_matrix": scipy.sparse.csr_matrix,
    **{
        name: lambda X, name=name: scipy.sparse.coo_array(X).asformat(name)
        for name in ("coo", "csc", "bsr", "dia", "dok", "lil")
    },
}
COLUMNS_OF_VECTORS = {
    "pandas lists": lambda X: pd.Series(X.tolist()),
    "pandas arrays": lambda X: pd.Series(list(X), index=np.arange(len(X))[::-1]),
    "their values": lambda X: pd.Series(list(X)).values,
    "arrow in pandas": lambda X: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(X.tolist()))),
    "polars lists": lambda X: pl.Series(X.tolist()),
    "polars arrays": pl.Series,
    "arrow": lambda X: pa.chunked_array([X.tolist()]),
}
VECTORS = ANY_SHAPE | {
    "nullable values": lambda y: pd.Series(y).astype("Int64").values,
    "pandas": pd.Series,
    "pandas nullable": lambda y: pd.Series(y).astype("Int64"),
    "polars": pl.Series,
    "column": lambda y: y[:, None],
    "frame": pd.DataFrame,
}
