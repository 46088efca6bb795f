"""What each way to an answer costs, and so which is taken.

A cost is in flops at the rate of a matrix product on one core, about 35 in a nanosecond. The
command `python -m bench plans fit` gives the two lists of prices; these are from two cores of an
AMD EPYC. The other constants were fitted to the `sizes` benchmark.
"""

import functools
import math
import operator

#: Streaming a byte from memory; and what the last-level cache holds.
_DISTANT_BYTE = 1.8
_CACHE_BYTES = 24e6
#: The price of each amount that ``plain_amounts`` and ``rounds_amounts`` give.
PLAIN_PRICES = (3.8e6, 520, 380, 47, 0.93, 1.2, 320, 0.78, 0.63)
ROUNDS_PRICES = (5.4e6, 1.6e5, 190, 0, 79, 37, 0.027, 110, 0.0041, 7.6e5, 320, 0.87, 27)

#: The memory that the plain loop may take without a look at how much is free.
PLAIN_BYTES = 2**26
#: The most rows for the plain loop, which counts them in 32 bits, as BLAS does.
PLAIN_ROWS = 2**31 - 1
#: To spare a ``ColumnMatrix``'s columns, rounds are short where it has groups or a tolerance. Up to
#: this many rows, they then cost more than the plain loop does at any rank.
PLAIN_COLUMN_ROWS = 2048


def plain_amounts(
    size: int, rank: int, row_bytes: int, entry_bytes: int, most_rows_come_due: bool
) -> tuple[float, ...]:
    """The plain loop streams the points and F for each pivot. An array has no ``row_bytes``."""
    entries = size * rank
    points = entries * row_bytes
    factor = entries * entry_bytes * min(rank / 2, 4 + 0.17 * rank)  # pivots share a reading of F
    is_distant = size * (row_bytes + rank * entry_bytes) > _CACHE_BYTES
    distant = (size, points, factor) if is_distant else (0, 0, 0)
    draws = 0 if most_rows_come_due else size  # greedy's budgets need no logarithm
    return 1, size, draws, entries, points, factor, *distant


def rounds_amounts(
    size: int, rank: int, row_bytes: int, entry_bytes: int, most_rows_come_due: bool, keep: bool
) -> tuple[float, ...]:
    """Tiles do the same flops in cache, and without F only for the rows that come due. Most do
    under greedy with equal weights. Each is then packed anew in most rounds, which are many in few
    dimensions."""
    entries = size * rank * (1 if keep or most_rows_come_due else 0.3)
    sweep = (entries, entries * row_bytes, entries * (not row_bytes))
    dim = row_bytes / entry_bytes or 2  # an array may be the kernel of so few
    again = (13 * math.sqrt(rank) / dim, *sweep) if most_rows_come_due else (0, 0, 0, 0)
    unshared = min(entries, 3e5)  # before threads pay
    draws = 0 if most_rows_come_due else size
    return 1, rank, size, draws, unshared, *sweep, entries * rank * entry_bytes, *again


@functools.lru_cache(256)
def is_plain_cheaper(
    size: int, rank: int, row_bytes: int, entry_bytes: int, most_rows_come_due: bool, keep: bool
) -> bool:
    sizes = (size, rank, row_bytes, entry_bytes, most_rows_come_due)
    plain = sum(map(operator.mul, PLAIN_PRICES, plain_amounts(*sizes)))
    rounds = rounds_amounts(*sizes, keep)
    return bool(plain < sum(map(operator.mul, ROUNDS_PRICES, rounds)))


#: From this rank on, a Gram matrix for each job would be larger than the job's rows of F.
BANDS_FROM = 1400


def gram_job_cost(rank: int) -> float:
    """Clearing a job's own Gram matrix, and adding it to the others."""
    return 70 * rank * rank


def is_nearly_full(size: int, rank: int) -> bool:
    """Whether to fold pivots into a copy of an array. That takes (N³ − (N − k)³) / 3 flops on all
    cores, where the race takes N·k² − 2k³/3, of which k³/3 on one. At a low rank, the copy costs
    more than it saves."""
    return rank >= 400 and rank >= 0.6 * size


def worth_a_factor(size: int) -> int:
    """The rank to try before forming all of A. A model on a factor takes about 3N·k² flops, and one
    on A takes N³/3 and its entries; a try at this rank wastes under a twentieth of that."""
    return size // 16 + 2


#: Up to this many rows, even a short factor is a noticeable share of forming and using all of A.
UNTRIED_ROWS = 400


def rank_worth_trying(size: int, entry_flops: float) -> int:
    """The same for a factor that may be enough without holding all of A. It takes about
    N·k·(2k + entry) flops, which is to be a tenth of what A takes."""
    if size <= 1000:
        return worth_a_factor(size)
    budget = 0.1 * size * (size / 3 + entry_flops / 2)
    return int((math.sqrt(entry_flops**2 + 8 * budget) - entry_flops) / 4)


def is_one_eigensolve_cheaper(shifts: int) -> bool:
    """For leave-one-out errors on all rows. An inverse for each shift takes 2N³/3 flops, and a
    factor of full rank with its eigenvectors about 16N³."""
    return shifts > 24


#: Clustering on k landmarks takes about 6N·k² + 6k³ flops, and on all rows N³/3 and several passes
#: over them. The two meet at about this many rows for each landmark.
DENSE_GRAPH_ROWS = 3


def keeps_factor(size: int, rank: int) -> bool:
    """Whether a model keeps F. With few rows for each pivot, selection has done most of a sweep,
    and F is no larger than the k × k arrays that the model needs anyway."""
    return size <= 4 * rank and size * min(size, rank) <= 2**22


#: Eigenvectors are searched for if there are this many rows for each; else LAPACK is quicker.
SEARCHED_FROM = 60


def products_per_step(entries: int) -> int:
    """In that search. A look at the residuals costs a product with two million entries."""
    return 3 if entries < 2_000_000 else 1


def is_iterating_surely_cheaper(size: int, rank: int, condition: float, tol: float) -> bool:
    """Than a dense Cholesky factor, by the classical bound on conjugate gradients."""
    iterations = 2 + math.sqrt(condition) / 2 * math.log(2 / tol)
    return size * rank * rank + iterations * _iteration(size, rank) < size**3 / 3


def _iteration(size: int, rank: int) -> float:
    return size * (4 * size + 16 * rank) * 2 * _DISTANT_BYTE


def solve_budget(size: int, rank: int, dim: int, entry_flops: float) -> tuple[float, float]:
    """For a full solve on kept entries: the iterations that cost as much as a dense Cholesky
    factor, and a guess at the number that it needs, which grows with the dimension."""
    # The factor and its Gram matrix; the neighbours' search, and their small factorizations.
    preconditioner = size * (4 * rank * rank + size * entry_flops / 2 + 8000 * (rank + 200))
    affordable = (size**3 / 3 - preconditioner) / _iteration(size, rank)
    return affordable, 30 + 30 * math.log2(1 + dim / 8)


def passes_to_keep(entry_flops: float) -> float:
    """The products on computed entries that cost as much as keeping them, on fresh pages."""
    return 1 + 800 / (entry_flops + 80)


#: A sparse matrix with up to this many places is made dense. That costs less than a dozen of the
#: calls to SciPy that each pivot would take.
DENSE_ENTRIES = 2**22
