"""Moving the origin of inner products, where a model's own constant makes up for that."""

import dataclasses

import numpy as np

from .._base.typing import Tile
from ._common import Linear, Polynomial
from ._elementary import Elementary
from ._formula import Formula


def is_alone(formula: Formula, number: int) -> bool:
    """Whether nothing but constants multiplies this atom."""
    atoms = formula._atoms()
    terms = (term for term in formula._terms() if number in term)
    return all(sum(isinstance(atoms[n], Elementary) for n in term) == 1 for term in terms)


def _is_of_degree_one(atom: Formula) -> bool:
    return isinstance(atom, Linear) or (isinstance(atom, Polynomial) and atom.degree == 1)


def is_linear(formula: Formula) -> bool:
    """Whether it is an inner product about 0, perhaps scaled, plus a constant."""
    return all(
        _is_of_degree_one(atom) and getattr(atom, "origin", None) is None and is_alone(formula, at)
        for at, atom in enumerate(formula._atoms())
        if isinstance(atom, Elementary)
    )


def recentred(formula: Formula, sample: Tile, floor: float) -> Formula:
    """A kernel with the same centred matrix. A linear term moves to the sample's mean if rows that
    retire at the share ``floor`` of their squared length would lose some of their spread."""
    atoms = formula._atoms()
    for number, atom in enumerate(atoms):
        if _is_of_degree_one(atom) and atom.origin is None and is_alone(formula, number):
            points = sample[:, atom._read(sample.shape[1])].astype(float)
            mean = points.mean(axis=0)
            spreads = points.max(axis=0) - points.min(axis=0)
            spreads = spreads if isinstance(spreads, np.ndarray) else spreads.toarray()
            least = spreads.min(initial=np.inf, where=spreads > 0)
            if floor**0.5 * np.abs(mean).max() > 1e-4 * least:
                atoms[number] = dataclasses.replace(atom, origin=mean)
    return formula._with(iter(atoms))
