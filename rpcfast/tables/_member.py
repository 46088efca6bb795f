"""What a blend asks of its members."""

import abc
from collections.abc import Callable
from typing import NamedTuple

from .._base.call import Call
from .._base.typing import Array
from ._table import Table


class Opinion(NamedTuple):
    """What a member says of some rows, in the units of the normalised targets."""

    means: Array
    #: Of the function; and of the noise in a measurement of weight 1.
    variances: Array
    noise: float


#: From a member's opinion to the votes that are blended.
Link = Callable[[Opinion], Array]


class Member(abc.ABC):
    @abc.abstractmethod
    def opinion(self, table: Table, call: Call, with_variances: bool) -> Opinion:
        """Variances that are not asked for may be 0."""


class Entry(NamedTuple):
    """A member that is being considered."""

    #: Its opinion of the held-out records.
    held: Opinion
    link: Link
    #: Completes it, on all the records.
    finish: Callable[[], Member]
