"""What this installation runs on."""

import importlib.metadata

import numpy as np
import scipy

from .cores import available_threads
from .native import core


def version() -> str:
    return importlib.metadata.version("rpcfast-cholesky")


def show_config() -> None:
    """Print the version, instruction set, BLAS and default thread count.

    Examples
    --------
    >>> rpcfast.show_config()  # doctest: +ELLIPSIS
    rpcfast ...
    instruction set: ...
    """
    blas = scipy.show_config(mode="dicts")["Build Dependencies"]["blas"]
    available = ", ".join(core.instruction_sets())
    print(f"rpcfast {version()} (NumPy {np.__version__}, SciPy {scipy.__version__})")
    print(f"instruction set: {core.instruction_set()} (available: {available})")
    print(f"BLAS: {blas['name']} {blas.get('version', '')}")
    print(f"threads: {available_threads()}")
