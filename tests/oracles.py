"""Plain NumPy references. Nothing here calls rpcfast."""

import itertools
import subprocess
import sys
import textwrap
from collections import Counter

import numpy as np
import scipy.special
import scipy.stats

KERNELS = [
    {"kernel": "gaussian"},
    {"kernel": "laplace"},
    {"kernel": "matern", "nu": 0.5},
    {"kernel": "matern", "nu": 1.5},
    {"kernel": "matern", "nu": 2.5},
    {"kernel": "linear"},
    {"kernel": "polynomial", "degree": 3, "offset": 0.5},
]


def kernel_id(options):
    return options["kernel"] + str(options.get("nu", ""))


def with_bandwidth(options, bandwidth):
    """Options of a KernelMatrix, with a bandwidth if their kernel has one."""
    return options if options.get("kernel") == "linear" else {**options, "bandwidth": bandwidth}


def dense_kernel(X, Y=None, kernel="gaussian", bandwidth=1.0, nu=1.5, degree=3, offset=1.0):
    """By the definitions, from differences, in double precision."""
    X, Y = (np.asarray(Z).reshape(len(Z), -1) * np.ones(1) for Z in (X, X if Y is None else Y))
    if kernel == "linear":
        return X @ Y.conj().T
    if kernel == "polynomial":
        return ((X / bandwidth) @ (Y / bandwidth).conj().T + offset) ** degree
    power, total = 1 if kernel == "laplace" else 2, np.zeros((len(X), len(Y)))
    for x, y, sigma in zip(X.T, Y.T, np.broadcast_to(bandwidth, X.shape[1]), strict=True):
        total += (np.abs(x[:, None] - y) / sigma) ** power
    if kernel != "matern":
        return np.exp(-total / power)
    r = np.sqrt(2 * nu * total)
    safe = np.where(r > 0, r, 1)
    bessel = 2 ** (1 - nu) / scipy.special.gamma(nu) * safe**nu * scipy.special.kv(nu, safe)
    return np.where(r > 0, bessel, 1)


def budgets(seed, size):
    key = np.random.default_rng(seed).bit_generator.random_raw(2)
    return -np.log1p(-((np.random.PCG64(key).random_raw(size) >> np.uint64(11)) * 2.0**-53))


def race(A, rank, seed, weights=1.0, start=(), member=0):
    """The race of clocks on a dense matrix, for as long as rounding cannot matter."""
    own = budgets(seed, (member + 1) * len(A))[-len(A) :]
    with np.errstate(divide="ignore"):
        b, d, start = own / weights, A.diagonal().real.copy(), list(start)
    F, pivots, trace = np.zeros((len(A), rank), A.dtype), [], d.sum()
    while len(pivots) < rank and d.sum() > 1e-8 * trace:
        i = len(pivots)
        waits = np.divide(b, d, out=np.full(len(A), np.inf), where=d > 1e-13 * A.diagonal().real)
        if start:
            s = start.pop(d[start].argmax())
        elif waits.min() == np.inf:
            break
        else:
            s = waits.argmin()
            b -= waits[s] * d
        F[:, i] = (A[:, s] - F[:, :i] @ F[s, :i].conj()) / np.sqrt(d[s])
        d = np.maximum(d - np.abs(F[:, i]) ** 2, 0)
        d[s] = 0
        pivots.append(s)
    return np.array(pivots), F[:, : len(pivots)]


def greedy(A, rank, weights=1.0, start=()):
    """The largest weight times residual, for a matrix without ties."""
    R, start = A.copy(), list(start)
    F, pivots = np.zeros((len(A), rank), A.dtype), []
    for i in range(rank):
        d = R.diagonal().real
        s = start.pop(d[start].argmax()) if start else (weights * d).argmax()
        F[:, i] = R[:, s] / np.sqrt(d[s])
        R -= np.outer(F[:, i], F[:, i].conj())
        pivots.append(s)
    return np.array(pivots), F


def nystrom(A, pivots):
    return A[:, pivots] @ np.linalg.solve(A[np.ix_(pivots, pivots)], A[pivots])


def psd(generator, size, rank=None, dtype=float, decay=1.0):
    B = random_array(generator, (size, rank or size), dtype) * decay ** np.arange(rank or size)
    A = (B @ B.conj().T).astype(dtype)
    return (A + A.conj().T) / 2


def random_array(generator, shape, dtype=float):
    values = generator.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        values = values + 1j * generator.standard_normal(shape)
    return values.astype(dtype)


def sequence_law(A, length, beta=1.0):
    """The probability of each sequence of pivots drawn in proportion to residual ** beta."""
    law = {}
    for sequence in itertools.permutations(range(len(A)), length):
        R, chance = A, 1.0
        for i, s in enumerate(sequence):
            weights = np.abs(R.diagonal()) ** beta
            weights[list(sequence[:i])] = 0
            chance *= weights[s] / weights.sum()
            R = R - np.outer(R[:, s], R[s]) / R[s, s]
        law[sequence] = chance
    return law


def as_sets(law):
    merged = Counter()
    for sequence, chance in law.items():
        merged[tuple(sorted(sequence))] += chance
    return merged


def chi_squared(samples, law):
    """The p-value of the samples under a law, given as {outcome: probability}."""
    counts = Counter(tuple(sample) for sample in samples)
    assert set(counts) <= set(law)
    expected = np.array(list(law.values())) * counts.total()
    assert expected.min() >= 5, "too few samples for the test to be valid"
    return scipy.stats.chisquare([counts[outcome] for outcome in law], expected).pvalue


class Counted:
    """A user's PSDMatrix that records how often each entry is read."""

    def __init__(self, A):
        self.A, self.shape, self.dtype = A, A.shape, A.dtype
        self.reads, self.diagonal_calls = np.zeros(A.shape, int), 0

    def diagonal(self):
        self.diagonal_calls += 1
        return self.A.diagonal()

    def block(self, rows, cols):
        np.add.at(self.reads, np.ix_(rows, cols), 1)
        return self.A[np.ix_(rows, cols)]

    @property
    def total(self):
        return self.reads.sum() + self.diagonal_calls * len(self.A)


def run_python(code, *arguments, **options):
    """Run code in a new interpreter, and return what it printed."""
    command = [sys.executable, "-P", "-c", textwrap.dedent(code), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=900, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
