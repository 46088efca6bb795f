"""The three ways to a model: which evidence it rests on, and how its search ends."""

import abc
import copy
import dataclasses
from functools import cache, partial

import numpy as np

from ..learning._pivoting import Pivoting
from ..linalg._kriging import flops
from ..matrices._passes import check_symmetric
from ._optimizer import Position
from ._problem import Problem
from ._schedule import Schedule
from ._search import Search
from .approximations._exact import Exact
from .approximations._interface import Evidence
from .approximations._neighbors import Neighbors
from .approximations._terms import Terms
from .approximations._titsias import Titsias

#: What a search on landmarks takes the rank to be, if only a tolerance was given.
_USUAL_RANK = 1000


@dataclasses.dataclass(frozen=True)
class Landmarks:
    """How they are chosen. The generator stays as it is, so each choice has the same draws."""

    _pivoting: Pivoting

    @property
    def rank(self) -> int:
        if self._pivoting.rank is not None:
            return int(self._pivoting.rank)
        return _USUAL_RANK if self._pivoting.by_rule else len(self._pivoting.pivots)

    def pivoting(self) -> Pivoting:
        return dataclasses.replace(self._pivoting, rng=copy.deepcopy(self._pivoting.rng))


class Method(abc.ABC):
    #: Whether all rows must be on this machine.
    needs_all_rows = True
    #: The landmarks that must hold all of the function; None if something else makes up for them.
    limiting_rank: int | None = None

    def check(self, problem: Problem) -> None:  # noqa: B027
        """Raise if it cannot serve."""

    def opening(self, search: Search) -> Position:
        """The first rounds of the search."""
        return search.by_neighbors(search.schedule.opening_rounds)

    @abc.abstractmethod
    def closing(self, search: Search, opened: Position) -> Position:
        """The rest of them."""

    def rescales(self, problem: Problem) -> bool:
        """Whether, after a search, all rows are to set the amplitude and the noise once more."""
        return False

    @abc.abstractmethod
    def evidence(self, problem: Problem, is_learning: bool) -> Evidence:
        """``is_learning`` says whether the noise is still to be learned from it."""


class Exactly(Method):
    def check(self, problem: Problem) -> None:
        matrix = problem.matrix
        check_symmetric(matrix, "With rank ≥ N, gaussian_process")
        if not matrix.kernel.surely_psd:  # the noise could hide that it is indefinite
            Pivoting(matrix.size, rng=0).factor(matrix, keep=True).approximation()

    def closing(self, search: Search, opened: Position) -> Position:
        return search.exactly(opened)

    def evidence(self, problem: Problem, is_learning: bool) -> Evidence:
        return Exact(problem)


@dataclasses.dataclass(frozen=True)
class LandmarkMethod(Method):
    landmarks: Landmarks
    #: Whether the bandwidths are the user's. Those of a search call for no advice.
    is_kernel_given: bool
    needs_all_rows = False

    @property
    def limiting_rank(self) -> int:  # type: ignore[override]
        return self.landmarks.rank

    def closing(self, search: Search, opened: Position) -> Position:
        return search.by_landmarks(self.landmarks.rank, opened)

    def rescales(self, problem: Problem) -> bool:
        return not problem.noise.varies  # else each step would take a sweep

    def evidence(self, problem: Problem, is_learning: bool) -> Evidence:
        found = Titsias.on_pivots(problem, self.landmarks.pivoting())
        found.fit.checks_bandwidth &= self.is_kernel_given
        return found


@dataclasses.dataclass(frozen=True)
class WithNeighbors(Method):
    landmarks: Landmarks
    count: int
    seed: int
    schedule: Schedule

    def opening(self, search: Search) -> Position:
        return search.by_neighbors(len(search.schedule.terms))

    def closing(self, search: Search, opened: Position) -> Position:
        return opened

    def evidence(self, problem: Problem, is_learning: bool) -> Evidence:
        count = min(self.count, problem.matrix.size)
        affordable = self.schedule.evidence_flops / flops(problem.matrix.kernel, count)
        most = int(np.clip(affordable, *self.schedule.evidence_terms))
        terms = cache(partial(Terms, problem, most, count, self.seed, is_learning))
        return Neighbors(problem, terms, count, self.landmarks.pivoting())
