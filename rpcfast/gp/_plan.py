"""All that a fit decides before it looks at the targets."""

import copy
import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.arguments import as_generator
from .._base.typing import Array
from ..learning._pivoting import Pivoting
from ._methods import Exactly, LandmarkMethod, Landmarks, Method, WithNeighbors
from ._problem import Problem
from ._schedule import Schedule
from ._search import Search
from ._space import Space


class Unknowns(NamedTuple):
    """What a fit is to learn."""

    #: From a sample, what a search may change; None for no search.
    space_for: Callable[[Problem], Space] | None = None
    #: Whether the overall amplitude and the noise are free, with or without a search.
    amplitude: bool = False


class Split(NamedTuple):
    """Which rows do what."""

    #: Those that the search sees.
    searched: Problem
    #: Those among which held-out rows find their neighbours, and the held-out rows' places there.
    sample: Problem
    held: Array


@dataclasses.dataclass(frozen=True)
class Plan:
    problem: Problem
    schedule: Schedule
    unknowns: Unknowns
    split: Split
    search: Search | None
    method: Method
    #: With ``neighbors="auto"``, the method to take in its place if that predicts as well.
    rival: Method | None

    @classmethod
    def of(
        cls,
        problem: Problem,
        pivoting: Pivoting,
        neighbors: int | str,
        unknowns: Unknowns,
        schedule: Schedule,
        split: Split | None = None,
    ) -> "Plan":
        """``split`` is a random one by default. One that is given must be on this machine."""
        generator = as_generator(pivoting.rng)
        # The pivots are drawn from the generator as it came, so they are those of other calls.
        landmarks = Landmarks(dataclasses.replace(pivoting, rng=copy.deepcopy(generator)))
        seed = int(generator.integers(2**62))

        matrix = problem.matrix
        is_exact = pivoting.by_rule and pivoting.rtol is None and landmarks.rank >= matrix.size
        method: Method = (
            Exactly() if is_exact else LandmarkMethod(landmarks, unknowns.space_for is None)
        )
        rival = None
        if neighbors != "auto":
            if neighbors:
                method = WithNeighbors(landmarks, int(neighbors), seed, schedule)
        elif matrix.kernel.has_coordinates and not (is_exact or matrix.on_dask):
            rival = method
            method = WithNeighbors(landmarks, schedule.neighbors, seed, schedule)

        if method.needs_all_rows and matrix.on_dask:
            problem = problem.among(np.arange(matrix.size))
        if split is None:
            sample = _sample_of(problem, _sample_size(problem, method, schedule), seed)
            split = _random_split(problem, sample, method, schedule)
        else:
            sample = _sample_of(split.searched, schedule.least_sample, seed)
        search = None
        if unknowns.space_for is not None:
            search = Search(unknowns.space_for(sample), split.searched, sample, schedule, seed)
        return cls(problem, schedule, unknowns, split, search, method, rival)


def _sample_size(problem: Problem, method: Method, schedule: Schedule) -> int:
    if method.needs_all_rows:  # so the sample has only the landmarks' rounds to serve
        return schedule.least_sample
    affordable = schedule.sample_coordinates // problem.matrix.kernel.dim
    return max(min(schedule.most_sample, affordable), schedule.least_sample)


def _sample_of(problem: Problem, most: int, seed: int) -> Problem:
    """In a random order."""
    size = problem.matrix.size
    return problem.among(as_generator(seed).choice(size, min(size, most), replace=False))


def _random_split(problem: Problem, sample: Problem, method: Method, schedule: Schedule) -> Split:
    """Each held-out row is left out of its own prediction, but not out of the search."""
    count = schedule.held_out if problem.matrix.kernel.native else schedule.held_out_in_python
    first = np.arange(min(count, sample.matrix.size))
    if method.needs_all_rows:
        return Split(problem, problem, sample.numbers_of(first))
    return Split(sample, sample, first)
