"""The measurements by which members are judged.

To hold one out is to take one measurement from its cell, and not the cell. A new row may well
fall into a cell that has been seen.
"""

import dataclasses

import numpy as np

from .._base.typing import Array
from ._records import Records

#: At most this share of the measurements is withheld from the searches, and at most this many.
_SHARE = 0.2
_MOST_WITHHELD = 3000
#: With those, up to this many serve to calibrate.
_MOST_JUDGED = 4000
#: A rare stratum gives this many more, if its share allows.
_SPARE = 10
#: With fewer measurements than this, the searches need them all.
_FEWEST = 50


@dataclasses.dataclass(frozen=True)
class Holdout:
    """Some records, each to be predicted without one of its measurements."""

    #: What is left for the searches.
    searched: Records
    cells: Array
    y: Array
    #: Of one measurement; and of one of the user's rows, since a measurement may have been copied.
    unit_weights: Array
    row_weights: Array
    #: The weight of a measurement's error in a loss.
    loss_weights: Array
    #: For how many measurements each counts: among those that had no part in any search, and among
    #: all. These allow for the strata that were drawn more often.
    withheld: Array
    judged: Array
    #: Whether anything was withheld. If not, ``withheld`` is ``judged``.
    is_apart: bool

    @classmethod
    def of(
        cls, records: Records, strata: Array, spare: Array, rng: np.random.Generator
    ) -> "Holdout":
        """Each record belongs to a stratum. Those that are ``spare`` may be judged though the
        searches saw them."""
        counts = records.counts
        shares_that_count = records.measurements / counts
        total = records.measurements.sum()
        order = np.lexsort([rng.random(len(counts)), strata])
        sizes = np.bincount(strata, records.measurements)[strata]
        taken = np.zeros(len(counts))
        more = counts
        if total >= _FEWEST:
            shares = np.minimum(_SHARE, _MOST_WITHHELD / total + _SPARE / sizes)
            taken = _drawn(counts, shares, order)
            count = (taken * shares_that_count).sum()
            share = max(_MOST_JUDGED - count, 0) / (total - count)
            more = _drawn(counts - taken, spare * np.minimum(1, share + _SPARE / sizes), order)
        (chosen,) = (taken + more).nonzero()
        judged = _balanced(records, strata, (taken + more) * shares_that_count)[chosen]
        withheld = judged
        if taken.any():
            withheld = _balanced(records, strata, taken * shares_that_count)[chosen]
        return cls(
            records.without(taken),
            records.cells[chosen],
            records.y[chosen],
            records.unit_weights[chosen],
            records.row_weights[chosen],
            records.loss_weights[chosen],
            withheld,
            judged,
            bool(taken.any()),
        )


def _drawn(counts: Array, shares: Array, order: Array) -> Array:
    """Those shares of the measurements, at even steps through the records in that order."""
    taken = np.empty(len(counts))
    taken[order] = np.diff(np.floor(np.cumsum((counts * shares)[order]) + 1e-6), prepend=0)
    return np.minimum(taken, counts)


def _balanced(records: Records, strata: Array, taken: Array) -> Array:
    """The same total, with each stratum at its share of all the weight."""
    drawn = np.bincount(strata, taken * records.loss_weights)
    whole = np.bincount(strata, records.weights * records.say)
    scaled = taken * (whole / np.where(drawn, drawn, 1))[strata]
    return np.asarray(scaled * (taken.sum() / scaled.sum()))
