"""The versions of the format. An older file is brought up to date as it is read."""

import json

import numpy as np

from ..kernels._common import named
from ._reader import Reader

FORMAT_VERSION = 4


def upgrade(reader: Reader) -> None:
    version = reader.field("format_version", "index")
    if not 1 <= version <= FORMAT_VERSION:
        raise ValueError(
            f"{reader.path!r} has format version {version}, but this release reads versions up to "
            f"{FORMAT_VERSION}. If the file is newer, upgrade rpcfast-cholesky."
        )
    if version == 1:
        _from_version_1(reader)
    if version <= 2:
        _from_version_2(reader)
    if version <= 3:
        _from_version_3(reader)


def _from_version_1(reader: Reader) -> None:
    """A kernel was a name with four parameters, and every ridge model was fitted directly."""
    if reader.field("type", "text") == "RidgeModel":
        reader.arrays["iterations"] = np.array(0)
    name = reader.field("kernel", "text") if "kernel" in reader.arrays else "callable"
    if name in ("callable", "precomputed"):
        return
    options = {
        "bandwidth": reader.field("bandwidth", "real d?"),
        "nu": reader.field("nu", "real"),
        "degree": reader.field("degree", "index"),
        "offset": reader.field("kernel_offset", "real"),
    }
    try:
        reader.arrays["formula"] = np.array(json.dumps(named(name, **options)._plain()))
    except ValueError as error:
        raise reader.damaged(str(error).rstrip(".")) from None


def _from_version_2(reader: Reader) -> None:
    """An empty array stood for an absent one."""
    arrays = reader.arrays
    if not np.size(arrays.get("loo_errors", 0)):
        del arrays["loo_errors"]
    if reader.field("type", "text") == "GaussianProcess":  # which had its posterior in itself
        exact = not np.size(arrays.get("gram", 0))
        arrays["posterior"] = np.array("ExactPosterior" if exact else "TitsiasPosterior")


def _from_version_3(reader: Reader) -> None:
    """No start was recorded, a model worked in the precision that it returned, a stray point could
    take a cluster, and no linear kernel stood for the cosine."""
    reader.arrays["started"] = np.array(0)
    reader.arrays["returns_single"] = np.array(False)
    reader.arrays["joins_strays"] = np.array(False)
    reader.arrays["takes_unit_rows"] = np.array(False)
