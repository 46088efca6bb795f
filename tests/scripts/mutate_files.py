"""Load damaged files under caps on memory and time. Arguments: tests/, a scratch file, trials."""

import resource
import signal
import sys
from pathlib import Path

sys.path.insert(0, sys.argv[1])

import numpy as np

import examples

mutant, trials = Path(sys.argv[2]), int(sys.argv[3])
generator = np.random.default_rng(0)
results = examples.results()
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))


def damage_bytes(whole):
    data = bytearray(whole)
    at, kind = generator.integers(len(data)), generator.integers(4)
    if kind == 0:
        return data[:at]
    if kind == 1:
        data[at] ^= 1 << generator.integers(8)
    elif kind == 2:
        data[at : at + 8] = b"\xff" * 8
    else:
        data[at : at + generator.integers(100)] = generator.bytes(generator.integers(100))
    return data


def damage_arrays(arrays):
    """A well-formed archive with one array of the wrong shape, type or size."""
    key = generator.choice(list(arrays))
    old = arrays[key]
    changes = [old.ravel()[1:], old[None], old.astype(str), np.int64(2**39), np.int64(-1), np.nan]
    return arrays | {key: changes[generator.integers(len(changes))]}


refused = whole = 0
for path in sorted(Path(sys.argv[1]).glob("fixtures/format*/*.npz")):
    if (name := path.stem) == "expected":
        continue
    points = results[name][1]
    expected = examples.contents(examples.load(path, name), points)
    with np.load(path) as file:
        arrays = dict(file)
    for trial in range(2 * trials):
        signal.alarm(20)
        if trial % 2:
            np.savez(mutant, **damage_arrays(arrays))
        else:
            mutant.write_bytes(damage_bytes(path.read_bytes()))
        try:
            found = examples.contents(examples.load(mutant, name), points)
        except ValueError as error:
            assert any(word in str(error) for word in (mutant.name, "X_new", "kernel gave")), error
            refused += 1
            continue
        whole += 1
        assert found.keys() <= expected.keys()
        if trial % 2 == 0:  # the checksums let no changed byte of an array through
            assert all(np.array_equal(found[key], expected[key]) for key in expected)
print(refused, whole)
