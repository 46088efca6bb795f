"""How far the searches of a blend go. It forgives a short one, so none is polished for long."""

import dataclasses
import math

from ..gp._schedule import Schedule

#: For the leading process of a regression.
FOR_NUMBERS = Schedule(
    keeps_proportions=True,
    terms=(4000,),
    sharpening=0.0,
    pull=1.5,
    early_steps=6,
    last_steps=15,
    neighbors_tolerance=5e-4,
    evidence_flops=3e8,
    landmark_rounds=((2000, 100), (5000, 200)),
    landmark_starts=0,
    exact_rows=1000,
    exact_tolerance=5e-4,
)
#: Each label of a rare class is a surprise, and labels are too noisy for landmarks to add much.
FOR_CLASSES = dataclasses.replace(FOR_NUMBERS, most_surprise=math.inf, landmark_rounds=())


def shortened(schedule: Schedule, by_column: bool) -> Schedule:
    """For a first fit. One bandwidth for all columns leaves the neighbours as they are, so it
    needs only one round."""
    terms = (1000, 2000) if by_column else (1000,)
    return dataclasses.replace(
        schedule,
        sizes=4,
        noise_shares=(0.01, 0.3),
        early_steps=10,
        last_steps=10,
        search_neighbors=20,
        terms=terms,
        opening_rounds=len(terms),
        exact_rows=0,
    )
