"""The tests that need a GPU. It fails at once unless PyTorch, JAX and CuPy each find one.

It needs the wheel, those three, BoTorch, pytest and Hypothesis. Arguments go to pytest.
"""

import importlib
import os
import sys
from pathlib import Path

import pytest

TESTS = Path(__file__).resolve().parents[1]
FINDS_ONE = {
    "torch": lambda torch: torch.cuda.is_available(),
    "jax": lambda jax: jax.default_backend() == "gpu",
    "cupy": lambda cupy: cupy.cuda.is_available(),
    "botorch": lambda botorch: True,
}


def lack(name):
    try:
        return None if FINDS_ONE[name](importlib.import_module(name)) else f"{name} finds no GPU"
    except ImportError:
        return f"{name} is not installed"


if __name__ == "__main__":
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # the three share the GPU's memory
    if lacking := [words for name in FINDS_ONE if (words := lack(name))]:
        sys.exit(f"These tests need a GPU, but {'; '.join(lacking)}.")
    sys.exit(
        pytest.main(["-q", "-m", "gpu", f"{TESTS}/tensors", f"{TESTS}/adapters", *sys.argv[1:]])
    )
