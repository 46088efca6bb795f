"""Matrices that come by columns: a stored array, and a molecule's integrals from PySCF."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

import rpcfast

from . import data, measure, report

TOLERANCE = 1e-6


def benzene(basis: str) -> Any:
    from pyscf import gto

    angles = np.pi / 3 * np.arange(6)
    atoms = [
        (name, (r * np.cos(a), r * np.sin(a), 0))
        for name, r in (("C", 1.39), ("H", 2.48))
        for a in angles
    ]
    return gto.M(atom=atoms, basis=basis)


class Integrals:
    """(pq|rs), with a row for each pair of orbitals p ≥ q, and a group for each pair of shells."""

    def __init__(self, molecule: Any) -> None:
        self.molecule, self.starts, self.calls = molecule, molecule.ao_loc, 0
        self.p, self.q = np.tril_indices(molecule.nao)
        self.shell = np.repeat(np.arange(molecule.nbas), np.diff(self.starts))
        self.groups = self.shell[self.p] * molecule.nbas + self.shell[self.q]
        self.diagonal = np.empty(len(self.p))
        for label in np.unique(self.groups):
            shells, p, q = self._within(J := np.flatnonzero(self.groups == label))
            self.diagonal[J] = molecule.intor("int2e", shls_slice=2 * shells)[p, q, p, q]

    def _within(self, J: np.ndarray) -> tuple[tuple[int, ...], np.ndarray, np.ndarray]:
        a, b = self.shell[self.p[J[0]]], self.shell[self.q[J[0]]]
        return (a, a + 1, b, b + 1), self.p[J] - self.starts[a], self.q[J] - self.starts[b]

    def __call__(self, J: np.ndarray) -> np.ndarray:
        (shells, p, q), everything = self._within(J), (0, self.molecule.nbas) * 2
        self.calls += 1
        return self.molecule.intor("int2e", aosym="s2ij", shls_slice=everything + shells)[:, p, q]


def by_groups(A: Integrals) -> np.ndarray:
    """Greedy, going on within a group while a residual is above 0.01 of the largest."""
    d, F, k = A.diagonal.copy(), np.empty((12 * A.molecule.nao, len(A.diagonal))), 0
    while d.max() > TOLERANCE:
        columns = A(J := np.flatnonzero(A.groups == A.groups[d.argmax()]))
        while d[J].max() > max(TOLERANCE, 0.01 * d.max()):
            s = J[at := d[J].argmax()]
            F[k] = (columns[:, at] - F[:k, s] @ F[:k]) / np.sqrt(d[s])
            d -= F[k] ** 2
            k += 1
    return F[:k].T


def ours(A: Integrals) -> np.ndarray:
    matrix = rpcfast.ColumnMatrix(A.diagonal, A, groups=A.groups)
    return rpcfast.pivoted_cholesky(matrix, rule="greedy", diag_tol=TOLERANCE, rng=0).factor


def integrals(repeats: int) -> None:
    table = report.Table(
        "integrals", "Method", "Rank", "Calls", "Time, s", "Peak ÷ F", "Largest error"
    )
    A = Integrals(benzene("cc-pvdz"))
    whole = A.molecule.intor("int2e", aosym="s4")
    calls = {"rpcfast": partial(ours, A), "NumPy loop": partial(by_groups, A)}
    times = measure.contest(calls, repeats)
    for name, call in calls.items():
        A.calls = 0
        F, _, peak = measure.once(call)
        error = np.abs(whole - F @ F.T).max()
        table.add(name, F.shape[1], A.calls, times[name], peak / F.nbytes, error)


def plain_loop(diagonal: np.ndarray, columns: Callable[[Any], np.ndarray], rank: int) -> np.ndarray:
    d, F, generator = diagonal.copy(), np.empty((rank, len(diagonal))), np.random.default_rng(0)
    for k in range(rank):
        s = generator.choice(len(d), p=d / d.sum())
        F[k] = (columns([s])[:, 0] - F[:k, s] @ F[:k]) / np.sqrt(d[s])
        d = np.maximum(d - F[k] ** 2, 0)
    return F.T


def stored(repeats: int) -> None:
    table = report.Table("stored_columns", "Columns asked for", "Ours, s", "NumPy loop, s", "Ratio")
    A = rpcfast.KernelMatrix(data.synthetic(20_000, 10)).block(slice(None), slice(None))
    diagonal, columns = A.diagonal().copy(), lambda J: A[J].T
    call = partial(rpcfast.rpcholesky, rpcfast.ColumnMatrix(diagonal, columns), 1000, rng=0)
    t = measure.contest(
        {"ours": call, "loop": partial(plain_loop, diagonal, columns, 1000)}, repeats
    )
    table.add(call().entries_evaluated // len(A) - 1, t["ours"], t["loop"], t["ours"] / t["loop"])


def density_fitting(repeats: int) -> None:
    """Interpolation points from (ΦΦᵀ)∘(ΦΦᵀ), each method stopping at the same trace error."""
    from pyscf import dft

    table = report.Table("density_fitting", "Trace error", "Method", "Points", "Time, s")
    grid = dft.gen_grid.Grids(molecule := benzene("cc-pvdz")).set(level=0).build()
    orbitals = molecule.eval_gto("GTOval", grid.coords) * np.abs(grid.weights[:, None]) ** 0.25
    A = rpcfast.KernelMatrix(
        np.ascontiguousarray(orbitals), "polynomial", bandwidth=1.0, degree=2, offset=0
    )

    def lapack(tolerance: float) -> int:
        whole = np.square(orbitals @ orbitals.T)
        return int(scipy.linalg.lapack.dpstrf(whole.T, tolerance, overwrite_a=True)[2])

    for rtol in (1e-4, 1e-6):
        greedy = rpcfast.pivoted_cholesky(A, rule="greedy", rtol=rtol, rng=0)
        calls = {  # dpstrf stops on the diagonal, so it is told the value at which it has arrived
            "select_pivots": lambda rtol=rtol: rpcfast.select_pivots(A, rtol=rtol, rng=0).rank,
            "greedy": lambda rtol=rtol: rpcfast.pivoted_cholesky(A, rule="greedy", rtol=rtol).rank,
            "forming it, and dpstrf": partial(lapack, greedy.residual_diagonal.max() * (1 + 1e-6)),
        }
        for name, time in measure.contest(calls, repeats).items():
            table.add(rtol, name, calls[name](), time)


def main(options: measure.Options) -> None:
    for part in (stored, integrals, density_fitting):
        if options.wants(part.__name__):
            part(options.repeats)
