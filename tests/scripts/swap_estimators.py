"""Run the installed scikit-learn's own tests of its classes, with ours in their place.

Arguments go to pytest.
"""

import importlib
import sys

import pytest

import rpcfast.sklearn

CLASSES = {
    "Nystroem": "sklearn.tests.test_kernel_approximation",
    "KernelRidge": "sklearn.tests.test_kernel_ridge",
    "KernelPCA": "sklearn.decomposition.tests.test_kernel_pca",
    "SpectralClustering": "sklearn.cluster.tests.test_spectral",
}
#: The tests that are known to fail, and why.
KNOWN = {"test_nystroem_callable": "it counts the calls of the kernel"}


def pytest_collection_modifyitems(items):
    shared = CLASSES["Nystroem"]  # that file also tests other classes
    items[:] = [i for i in items if i.module.__name__ != shared or "nystroem" in i.name.lower()]
    for item in items:
        for name in CLASSES.keys() & vars(item.module).keys():
            setattr(item.module, name, getattr(rpcfast.sklearn, name))
        if item.originalname in KNOWN:
            item.add_marker(pytest.mark.xfail(reason=KNOWN[item.originalname]))


if __name__ == "__main__":
    files = [importlib.util.find_spec(module).origin for module in CLASSES.values()]
    options = ["-q", "-rxf", "-p", "no:cacheprovider", "-c", "/dev/null", *sys.argv[1:]]
    sys.exit(pytest.main([*files, *options], plugins=[sys.modules[__name__]]))
