"""An .npz file of plain arrays: written atomically, and read without trusting it."""

import contextlib
import math
import os
import shutil
import sys
import time
import uuid
import zipfile
from collections.abc import Mapping
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from .._base.memory import allocate
from .._base.typing import Array

_PIECE = 2**24


def write_archive(path: str, arrays: Mapping[str, Any]) -> None:
    """Whatever happens, ``path`` holds either what it held before or the whole new archive."""
    target = os.path.realpath(path)
    temporary = os.path.join(os.path.dirname(target), f".{uuid.uuid4().hex}.tmp")
    try:
        with open(temporary, "xb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                for name, array in arrays.items():
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        _write_array(member, array)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(FileNotFoundError):
            shutil.copymode(target, temporary)
        _replace(temporary, target)
    except OSError as error:
        reason = f"Could not save ({error.strerror or error}); any earlier file is unchanged"
        raise OSError(error.errno, reason, path) from error
    finally:
        with contextlib.suppress(OSError):
            os.chmod(temporary, 0o600)  # Windows does not remove a read-only file
        with contextlib.suppress(OSError):
            os.unlink(temporary)


def _replace(source: str, target: str) -> None:
    """Windows refuses while any program has either file open, as scanners do for a moment."""
    if sys.platform == "win32":
        for pause in (0.01, 0.1, 0.4, 1.5):
            with contextlib.suppress(PermissionError):
                return os.replace(source, target)
            time.sleep(pause)
    os.replace(source, target)


def _write_array(member: IO[bytes], array: Any) -> None:
    if not hasattr(array, "dask"):
        npy.write_array(member, np.asarray(array), version=(1, 0), allow_pickle=False)
        return
    header = {
        "descr": npy.dtype_to_descr(array.dtype),
        "fortran_order": False,
        "shape": array.shape,
    }
    npy.write_array_header_1_0(member, header)
    for index in range(array.numblocks[0]):  # one partition in memory at a time
        member.write(np.ascontiguousarray(array.blocks[index].compute(), array.dtype).tobytes())


def read_archive(path: str) -> dict[str, Array]:
    """Every array of the file, each checked against its checksum."""
    with open(path, "rb") as file:
        # Deflate, the only compression that NumPy writes, shrinks by a factor of 1032 at most.
        most = 1032 * os.fstat(file.fileno()).st_size
        try:
            with zipfile.ZipFile(file) as archive:
                return {
                    entry.filename.removesuffix(".npy"): _read_array(archive, entry, most)
                    for entry in archive.infolist()
                }
        except MemoryError:
            raise
        except Exception as error:  # the parsers raise a dozen kinds on damaged input
            raise ValueError(
                f"{path!r} is cut short, damaged, or not a file from rpcfast.save: {error}"
            ) from error


def _read_array(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, most: int) -> Array:
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{entry.filename} has an unknown compression")
    with archive.open(entry) as member:
        if npy.read_magic(member) != (1, 0):
            raise ValueError(f"{entry.filename} has an unknown header")
        shape, fortran_order, dtype = npy.read_array_header_1_0(member)
        if dtype.kind not in "biufcU":
            raise ValueError(f"{entry.filename} holds Python objects, which are never unpickled")
        size = math.prod(shape) * dtype.itemsize
        if member.tell() + size != entry.file_size or size > most:
            raise ValueError(f"{entry.filename} does not have the size that it declares")
        raw = allocate((size,), np.dtype(np.uint8), entry.filename, "Load it on a larger machine.")
        for start in range(0, size, _PIECE):  # reading the last byte verifies the checksum
            piece = member.read(min(_PIECE, size - start))
            if len(piece) != min(_PIECE, size - start):
                raise EOFError(f"{entry.filename} ends early")
            raw[start : start + len(piece)] = np.frombuffer(piece, np.uint8)
    array = raw.view(dtype).reshape(shape, order="F" if fortran_order else "C")
    return array.astype(dtype.newbyteorder("="), copy=False)
