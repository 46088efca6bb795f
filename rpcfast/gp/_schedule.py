"""The tuned numbers of a fit. A tolerance is in nats for each target."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class Margin:
    """By which a mean squared error is to be lower than another."""

    standard_errors: float
    #: Of the other one.
    share: float = 0.0


@dataclasses.dataclass(frozen=True)
class Schedule:
    """As constructed, that of `gaussian_process`."""

    # Rows

    #: Those that are held out to compare fits; fewer if the kernel is in Python.
    held_out: int = 3000
    held_out_in_python: int = 500
    #: The least and the most in a sample that stands for all, and the most coordinates in it.
    least_sample: int = 10_000
    most_sample: int = 50_000
    sample_coordinates: int = 2**23

    # Starts

    #: Bandwidths start at their natural size, and at up to this many sizes in all, each a quarter
    #: of the last.
    sizes: int = 8
    #: Landmarks and the exact evidence start from only this many of them.
    coarse_sizes: int = 4
    #: A start has its noise at one of these shares of the signal, which so cannot vanish.
    noise_shares: tuple[float, ...] = (0.003, 0.1, 1.0)
    #: The evidence often has a second peak, where a few columns such as a map's explain nearly all.
    #: So one round also starts with the shrinkage of bandwidths so far, this many times again.
    sharpening: float = 1.5

    # Climbing

    early_steps: int = 15
    last_steps: int = 200
    early_tolerance: float = 5e-4
    #: A later start must end higher than an earlier one by ten tolerances, or at most by this.
    tie: float = 5e-3
    #: Raising an amplitude and its bandwidths together hardly changes the evidence, but makes the
    #: process extrapolate wildly. This times the squared logarithm of an amplitude's excess, for
    #: each target, breaks that tie.
    amplitude_penalty: float = 2e-3
    #: A column that a small sample drops by chance seldom comes back. So in early rounds, this
    #: times its squared drift from its natural proportion to the others is taken off the evidence.
    pull: float = 0.5
    #: With fewer rows than this for each parameter, the last round has such a pull too, the firmer
    #: the fewer they are. Free bandwidths would explain the noise away.
    few_rows_each: float = 5.0
    few_rows_pull: float = 3.0
    #: Such rows cannot tell a small noise from none either, and the evidence would settle for none.
    #: This times the noise's logarithm is added to it. A half is a flat prior on the deviation.
    few_rows_lift: float = 0.5
    #: Whether the terms of a sum keep proportional bandwidths to the end, as they do on neighbours.
    keeps_proportions: bool = False

    # Rounds on neighbours

    #: The neighbours of a term of Vecchia's likelihood, and the terms in each round.
    search_neighbors: int = 30
    terms: tuple[int, ...] = (1000, 1500, 3000, 8000)
    neighbors_tolerance: float = 2e-4
    #: With heavy tails, a few sampled terms would decide the bandwidths. So after the first round,
    #: a term whose error is over this many deviations counts only as much as such an error does.
    most_surprise: float = 5.0
    #: A round that widens a column which mattered by this factor is checked on new neighbours. It
    #: is taken back, by halves, as long as that gains this much.
    widening: float = 10.0
    shortfall: float = 0.1
    #: The rounds to run if landmarks or the exact evidence have the last word.
    opening_rounds: int = 2

    #: A model's own evidence takes as many terms as these flops buy, within these limits.
    evidence_flops: float = 4e9
    evidence_terms: tuple[int, int] = (300, 4000)

    # Rounds on landmarks

    #: The rows and the rank of each.
    landmark_rounds: tuple[tuple[int, int], ...] = ((2500, 150), (5000, 250), (10_000, 400))
    #: The starts of their own that the early ones try, beside what neighbours found.
    landmark_starts: int = 2
    #: Such a start is not worth a climb if its log evidence for each target is this far below that.
    most_start_deficit: float = 0.1
    #: The kernel of the neighbours stays if its squared error is lower by this margin.
    lead: Margin = Margin(2, 0.03)

    # The exact evidence

    #: It has the last word up to this many rows, if the model is to be exact.
    exact_rows: float = float("inf")
    exact_tolerance: float = 1e-6
    #: In nats for all targets together. A very small table would creep on for less.
    least_gain: float = 1e-3
    #: Up to this many it is the only one, being cheaper than rounds on neighbours; and up to more
    #: for a kernel in Python, which is slow in small blocks.
    exact_rows_alone: int = 128
    exact_rows_in_python: int = 3000

    # With neighbors="auto"

    #: The neighbours of a prediction.
    neighbors: int = 100
    #: None are taken if the factor leaves out less than this share of the noise.
    negligible_rest: float = 0.01
    #: Otherwise they must lower the squared error by this margin.
    gain_of_neighbors: Margin = Margin(1)

    # Warnings

    #: The rank limits a fit if neighbours would lower its squared error by this margin.
    rank_warning_margin: Margin = Margin(3, 0.1)
    #: With neighbours, it does if half of it would raise the squared error by this margin.
    doubling_margin: Margin = Margin(2, 0.1)
    #: With a fixed kernel they are not tried if the factor leaves out less than ``negligible_rest``
    #: of the noise, or less than this times rank / N.
    rest_beside_rank: float = 0.1
    #: Where there are no neighbours to try, it limits a fit if it leaves out this share.
    limiting_rest: float = 0.25
    #: Bands are too narrow if their 95% hold less than this share, less 1 / √(held-out rows).
    least_inside: float = 0.8
