"""What each way to an answer costs, and so which is taken. No choice here changes a pivot.

A cost is in flops at the rate of a matrix product on one core, about 35 in a nanosecond. The
constants were fitted to the `sizes` benchmark.
"""

#: Streaming a byte from the last-level cache, and from memory; and what that cache holds.
_CACHED_BYTE = 0.7
_DISTANT_BYTE = 1.8
_CACHE_BYTES = 24e6

#: The Python that a race and its sweep take. The plain loop may cost this much more than they do.
PLAIN_UP_TO = 6e6
#: Up to this many rows, selection starts with one race of them all, for at most these flops.
ONE_RACE_ROWS = 30_000
ONE_RACE_FLOPS = 6e7


def plain_excess(
    size: int, rank: int, row_bytes: int, entry_bytes: int, *, eager: bool, keep: bool
) -> float:
    """What the plain loop costs beyond the lazy method. It streams the points and F for each pivot,
    where tiles do the same flops in cache, and only for the rows that come due.

    ``eager`` says that most rows do, as with greedy on equal weights; ``keep``, that F is wanted.
    """
    held = size * (row_bytes + rank * entry_bytes)
    streamed = row_bytes + rank * entry_bytes / 2
    plain = 100 + streamed * (_CACHED_BYTE if held < _CACHE_BYTES else _DISTANT_BYTE)
    flops = (row_bytes + rank * entry_bytes / 2) / 4
    if eager:
        lazy = 400 + flops / 2
    else:
        lazy = (50 + flops) * (1 if keep else 0.3)
    return size * (rank * (plain - lazy) - 700)
