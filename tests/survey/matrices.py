"""Semidefinite matrices. To add one, write a function of a size and a generator."""

import functools
import importlib.util

import numpy as np
import scipy.sparse.csgraph
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.neighbors import kneighbors_graph

MATRICES = {}


def matrix(function):
    MATRICES[function.__name__] = function
    return function


@matrix
def gram(size, generator):
    B = generator.normal(size=(size, generator.choice([3, 40, 2 * size])))
    B[generator.random(size) < 0.2] = 0
    return B @ B.T


@matrix
def graded(size, generator):
    B = generator.normal(size=(size, generator.choice([10, 2 * size])))
    B *= 10 ** generator.uniform(-6, 6, (size, 1))
    return B @ B.T


@matrix
def gram_of_counts(size, generator):
    B = generator.poisson(0.03, (size, 60)) * 1.0
    return B @ B.T


@matrix
def centred_gram(size, generator):
    B = generator.integers(-1, 2, (size, 3)) * 0.1
    B = np.vstack([B[: size // 2], -B[: size // 2]]) + 3
    A = B @ B.T
    return A - A.mean(axis=0) - A.mean(axis=1)[:, None] + A.mean()


@matrix
def laplacian(size, generator):
    graph = kneighbors_graph(generator.random((size, 2)), min(3, size - 1)).toarray()
    linked = generator.random(size) > 0.1
    return scipy.sparse.csgraph.laplacian(np.maximum(graph, graph.T) * linked * linked[:, None])


@matrix
def covariance(size, generator):
    X = generator.normal(size=(generator.choice([size // 3 + 2, 2 * size]), size))
    X *= 10 ** generator.uniform(-2, 3, size)
    X[:, ::7] = generator.choice([0, 0.1])
    return np.cov(X.T)


@matrix
def covariance_by_moments(size, generator):
    X = generator.normal(size=(size // 2 + 2, size)) + 1
    X[:, ::5] = 0.1
    return X.T @ X / len(X) - np.outer(X.mean(axis=0), X.mean(axis=0))


@matrix
def brownian_bridge(size, generator):
    t = np.linspace(0, 1, size)
    return np.minimum.outer(t, t) - np.outer(t, t)


@matrix
def precomputed_kernel(size, generator):
    return rbf_kernel(generator.normal(size=(size, 2)) + generator.choice([0, 100]), gamma=0.5)


def _chain(atoms, spacing):
    return [(atom, (0, 0, spacing * at)) for at, atom in enumerate(atoms.split())]


def _ring(atom, count, radius):
    angles = 2 * np.pi * np.arange(count) / count
    return [(atom, (radius * np.cos(angle), radius * np.sin(angle), 0)) for angle in angles]


_CORNERS = 0.63 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
#: Atoms with their places in ångström, and a basis.
MOLECULES = {
    "water": ([("O", (0, 0, 0)), ("H", (0, 0.76, 0.59)), ("H", (0, -0.76, 0.59))], "cc-pvdz"),
    "ammonia": ([("N", (0, 0, 0.38)), *_ring("H", 3, 0.94)], "6-31g"),
    "methane": ([("C", (0, 0, 0)), *(("H", corner) for corner in _CORNERS)], "6-31g"),
    "nitrogen": (_chain("N N", 1.1), "cc-pvdz"),
    "carbon_dioxide": (_chain("O C O", 1.16), "6-31g"),
    "hydrogen_cyanide": (_chain("H C N", 1.1), "6-31+g"),
    "lithium_hydride": (_chain("Li H", 1.6), "cc-pvdz"),
    "salt": (_chain("Na Cl", 2.36), "6-31g"),
    "benzene": (_ring("C", 6, 1.39) + _ring("H", 6, 2.48), "sto-3g"),
    "hydrogen_chain": (_chain("H " * 30, 1.5), "sto-3g"),
    "carbon_chain": (_chain("C " * 4, 1.3), "3-21g"),
    "noble_gases": (_chain("He He Ne He", 4.0), "cc-pvdz"),
}


@functools.cache
def integrals(name, stretch=1.0):
    from pyscf import gto

    atoms, basis = MOLECULES[name]
    atoms = [(atom, stretch * np.array(place)) for atom, place in atoms]
    return gto.M(atom=atoms, basis=basis).intor("int2e", aosym="s4")


def _molecule(name, size, generator):
    """Compact or stretched, and sometimes screened, as chemists' programs do."""
    A = integrals(name, generator.choice([1.0, 1.5, 3.0]))
    return np.where(np.abs(A) < generator.choice([0, 0, 1e-12, 1e-9]), 0, A)


if importlib.util.find_spec("pyscf"):
    MATRICES |= {name: functools.partial(_molecule, name) for name in MOLECULES}
