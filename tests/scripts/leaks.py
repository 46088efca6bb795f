"""Print what a thousand calls add: bytes from malloc, Python's own blocks, and threads."""

import contextlib
import ctypes
import gc
import os
import sys

import numpy as np

import rpcfast

rpcfast._base.call.LEAST_WORK = 1e5  # so that small calls use threads


class MallocInfo(ctypes.Structure):
    _fields_ = [("fields", ctypes.c_size_t * 10)]


def usage():
    gc.collect()
    sys._clear_type_cache()
    mallinfo = ctypes.CDLL(None).mallinfo2
    mallinfo.restype = MallocInfo
    fields = mallinfo().fields
    return np.array(
        [fields[4] + fields[7], sys.getallocatedblocks(), len(os.listdir("/proc/self/task"))]
    )


def failing(P, Q):
    if len(P) > 16:
        raise ValueError("on purpose")
    return P @ Q.T


X = np.random.default_rng(0).normal(size=(900, 12))
A = rpcfast.KernelMatrix(X, bandwidth=3.0)
indefinite = 3 * np.ones((900, 900)) - 2 * np.eye(900)
holed = np.where(np.eye(900), 1, np.nan)
CALLS = [
    lambda: rpcfast.rpcholesky(A, 40),
    lambda: rpcfast.rpcholesky(A, rtol=0.3, method="simple"),
    lambda: rpcfast.rpcholesky(A, 40, method="block"),
    lambda: rpcfast.select_pivots(A, 40).transform(X),
    lambda: rpcfast.kernel_ridge(A, X, 40, ridge=[1, 2]).predict(X),
    lambda: rpcfast.rpcholesky(indefinite, 40),
    lambda: rpcfast.select_pivots(holed, 40),
    lambda: rpcfast.rpcholesky(holed, 40, method="simple"),
    lambda: rpcfast.rpcholesky(rpcfast.KernelMatrix(X, failing), 40, n_threads=2),
    lambda: rpcfast.nystrom(A, [0, 1]).transform(X * np.inf),
]


def run(count):
    for _ in range(count // len(CALLS)):
        for call in CALLS:
            with contextlib.suppress(ValueError):
                call()


run(300)
before = usage()
run(1000)
print(*(usage() - before))
