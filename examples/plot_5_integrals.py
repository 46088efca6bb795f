"""
Factor a molecule's integrals
=============================

The two-electron integrals (pq|rs) form a positive-semidefinite matrix, with a row for each pair of
orbitals. PySCF computes whole columns of it, for one pair of shells at a time. ``ColumnMatrix``
asks only for the groups that hold a pivot.
"""

import matplotlib.pyplot as plt
import numpy as np
from pyscf import gto

import rpcfast

water = gto.M(atom="O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587", basis="cc-pvtz")
p, q = np.tril_indices(water.nao)
first = water.ao_loc  # each shell's first orbital
shell = np.repeat(np.arange(water.nbas), np.diff(first))
groups = shell[p] * water.nbas + shell[q]


def locate(J):
    """A group's pair of shells, and where its pairs of orbitals lie within them."""
    a, b = shell[p[J[0]]], shell[q[J[0]]]
    return (a, a + 1, b, b + 1), p[J] - first[a], q[J] - first[b]


def columns(J):
    pair, i, j = locate(J)
    return water.intor("int2e", aosym="s2ij", shls_slice=(0, water.nbas) * 2 + pair)[:, i, j]


diagonal = np.empty(len(p))
for label in np.unique(groups):
    pair, i, j = locate(J := np.flatnonzero(groups == label))
    diagonal[J] = water.intor("int2e", shls_slice=pair * 2)[i, j, i, j]

A = rpcfast.ColumnMatrix(diagonal, columns, groups=groups)
approx = rpcfast.pivoted_cholesky(A, rule="greedy", diag_tol=1e-6, rng=0)

F, exact = approx.factor, water.intor("int2e", aosym="s4")
share = approx.entries_evaluated / exact.size
print(f"Rank {approx.rank} of {len(p)}, from {share:.0%} of the entries")
print(f"Largest error of any integral: {abs(exact - F @ F.T).max():.1e}")

figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
ax.semilogy(approx.cholesky.diagonal() ** 2)
ax.set(xlabel="rank", ylabel="largest error, hartree", title="Water in cc-pVTZ")
plt.show()
