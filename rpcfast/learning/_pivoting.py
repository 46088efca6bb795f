"""How a model gets its landmarks."""

import dataclasses
from typing import Any

from .._base.arguments import as_choice, as_integer
from .._base.typing import Seed
from ..cholesky._factorization import Factorization
from ..cholesky._request import Request
from ..cholesky._selection import Selection
from ..cholesky._stopping import Stopping
from ..cholesky.rules._choice import RACED, RULES, factor_by_rule, factor_on_given
from ..matrices._matrix import Matrix

MODEL_RULES = [rule for rule in RULES if rule != "gibbs"]


@dataclasses.dataclass(frozen=True)
class Pivoting:
    """Every model's ``rank``, ``rtol``, ``pivots`` and ``rng``, as the user gave them."""

    rank: Any = None
    rtol: Any = None
    #: The name of a rule, or row numbers.
    pivots: Any = "rpcholesky"
    rng: Seed = None
    #: Landmarks from another matrix with the same kernel, to use in place of all that.
    outside: Selection | None = None

    @property
    def by_rule(self) -> bool:
        return isinstance(self.pivots, str) and self.outside is None

    @property
    def is_adaptive(self) -> bool:
        """Whether its rule stops short of the rank only once the factor holds all of A."""
        return self.by_rule and self.pivots in RACED

    def factor(self, matrix: Matrix, *, keep: bool = False) -> Factorization:
        if not isinstance(self.pivots, str):
            cap = None if self.rank is None else as_integer("rank", self.rank)
            return factor_on_given(matrix, self.pivots, cap, self.rtol, keep=keep)
        rule = as_choice("pivots", self.pivots, MODEL_RULES)
        if self.rank is None and self.rtol is None:
            raise ValueError("Give rank or rtol, or the row numbers to use as pivots.")
        stopping = Stopping(matrix.size, self.rank, self.rtol)
        return factor_by_rule(Request(matrix, stopping, keep), rule, self.rng)

    def select(self, matrix: Matrix) -> Selection:
        return self.outside or self.factor(matrix).selection()


def require_rank(name: str, count: int, rank: Any) -> None:
    if rank is not None and count > as_integer("rank", rank):
        raise ValueError(f"{name}={count} is more than rank={rank}; raise the rank.")
