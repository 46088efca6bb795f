"""Unlike members, weighed on measurements that had no part in their searches."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.call import Call
from .._base.typing import Array
from ._holdout import Holdout
from ._member import Entry, Link, Member, Opinion
from ._table import Table
from ._tasks import Task

#: A member with less than this share of the weight does not earn its time in a prediction.
_LEAST_SHARE = 0.08


class Blended(NamedTuple):
    #: Normalised means, or probabilities.
    predictions: Array
    #: As in ``Opinion``.
    variances: Array
    noise: float


@dataclasses.dataclass(frozen=True)
class Blend:
    task: Task
    members: list[Member]
    links: list[Link]
    weights: Array

    def predict(self, table: Table, call: Call, with_variances: bool = False) -> Blended:
        with_variances = with_variances or self.task.needs_variances
        return self.of_opinions([m.opinion(table, call, with_variances) for m in self.members])

    def of_opinions(self, opinions: Sequence[Opinion]) -> Blended:
        votes = np.array([link(one) for link, one in zip(self.links, opinions, strict=True)])
        own = np.einsum("m,mi->i", self.weights, [opinion.variances for opinion in opinions])
        return Blended(
            self.task.predictions(votes, self.weights),
            own + self.task.disagreement(votes, self.weights),
            float((self.weights * [opinion.noise for opinion in opinions]).sum()),
        )


def weighed(task: Task, entries: Sequence[Entry], holdout: Holdout) -> Array:
    """Slight members are dropped one at a time, and get the weight 0."""
    votes = np.array([entry.link(entry.held) for entry in entries])
    kept = np.arange(len(entries))
    weights = task.weights(votes, holdout)
    while len(kept) > 1 and weights.min() <= _LEAST_SHARE * weights.sum():
        kept = np.delete(kept, weights.argmin())
        weights = task.weights(votes[kept], holdout)
    return np.bincount(kept, weights, len(entries))
