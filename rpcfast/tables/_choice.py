"""Which members a blend has, and how much effort each gets.

Every form gets a short search and a cheap model. The process with the greatest weight among those
then leads: it gets one more round, and the whole rank and neighbourhood.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from .._base.call import Call
from .._base.typing import Array
from ..gp._diagnosis import check_rank
from ..gp._optimizer import Position
from ..gp._plan import Plan
from ..gp._schedule import Margin
from ..gp._steps import Candidate, fit
from ..kernels import Matern
from ..kernels._translate import as_formula
from ..matrices._kernel_matrix import KernelMatrix
from ..matrices._noise import retry_on_noise
from ._additive import additive_entry
from ._blend import Blend, Blended, weighed
from ._forms import AnyForm, most_bandwidths, narrow_forms, users_form, usual_forms, warn_of_units
from ._holdout import Holdout
from ._member import Entry
from ._process import Effort, Process, Setting
from ._promise import Promise
from ._records import Records
from ._schedules import shortened
from ._tasks import Task

#: The rank and the neighbours of a first fit, and the rank of the leader.
_FIRST_RANK = 250
_FIRST_NEIGHBORS = 50
_FULL_RANK = 1000
#: Beyond this many cells a process is dear. There is then only one, whose form is chosen on a
#: trial, and it gets the full rank only if the first rank beats a quarter of itself.
_MANY_CELLS = 50_000
_TRIAL_CELLS = 10_000
#: The most columns of the additive member.
_MOST_ADDED = 400
#: A search on records that are drawn by their weights should expect at least this many.
_FEWEST_DRAWN = 20


class Options(NamedTuple):
    """The estimator's, checked."""

    kernel: Any
    rank: int | str
    neighbors: int | str
    call: Call


class Chosen(NamedTuple):
    blend: Blend
    #: The process with the greatest weight, though that may be 0.
    process: Process
    holdout: Holdout
    #: What the blend makes of the held-out records.
    held: Blended


class _Columns(NamedTuple):
    """Those of the members that cannot afford many. With an empty array there is no such member."""

    #: Of the processes that a wide table gets beside the usual ones.
    narrow: Array
    #: Of the additive member; None for all.
    added: Array | None


class _Contender(NamedTuple):
    setting: Setting
    plan: Plan
    found: Candidate
    entry: Entry

    @classmethod
    def of(cls, setting: Setting, effort: Effort, start: Position | None = None) -> "_Contender":
        """``start`` is where a shorter search ended."""
        plan = setting.plan(effort)
        if plan.search is not None and start is not None:
            start = plan.search.resumed(start)
        found = fit(plan, start)
        return cls(setting, plan, found, setting.entry(found))


def choose(task: Task, records: Records, options: Options, rng: np.random.Generator) -> Chosen:
    holdout = task.holdout(records, rng)
    columns = _columns(task, holdout, options.kernel)
    forms = _forms(task, holdout.searched, options.kernel, columns.narrow)
    if len(forms) > 1 and records.table.size > _MANY_CELLS:
        at = _best_form(task, records.first(_TRIAL_CELLS), columns.narrow, options, rng)
        forms = [forms[min(at, len(forms) - 1)]]  # only the last depends on the rows at hand
    fits = _first_fits(task, records, holdout, forms, options, rng)
    drawn = np.minimum(holdout.searched.row_weights, 1).sum()
    if holdout.is_apart and holdout.searched.has_light_rows and drawn >= _FEWEST_DRAWN:
        # A fine term of a kernel can pose as a noise that is the same for all rows, and then light
        # rows have as much say as any. That suits a survey, but not rows that are out of date.
        evened = dataclasses.replace(fits[0].setting, is_evened=True)
        fits.append(_first_fit(evened.A, evened, options))
    entries = [one.entry for one in fits]
    if columns.added is None or len(columns.added):
        entries.append(additive_entry(task, records, holdout, options.call, columns.added))

    weights = weighed(task, entries, holdout)
    at = int(weights[: len(fits)].argmax())
    leader = _leading_fit(fits[at].setting.A, fits[at], options)
    entries[at] = leader.entry
    weights = weighed(task, entries, holdout)
    check_rank(leader.plan, leader.found)

    heaviest = int(weights[: len(fits)].argmax())
    del fits, leader
    kept = np.flatnonzero(weights).tolist() or [heaviest]
    members: dict[int, Any] = {at: entries[at].finish() for at in {*kept, heaviest}}
    links = [entries[at].link for at in kept]
    blend = Blend(task, [members[at] for at in kept], links, weights[kept])
    held = blend.of_opinions([entries[at].held for at in kept])
    return Chosen(blend, members[heaviest], holdout, held)


def _columns(task: Task, holdout: Holdout, kernel: Any) -> _Columns:
    searched = holdout.searched
    table = searched.table
    none = np.empty(0, int)
    if kernel is not None or not (holdout.is_apart and table.width):
        return _Columns(none, none)
    most = most_bandwidths(searched)
    if table.width <= min(most, _MOST_ADDED) and not table.is_sparse:
        return _Columns(none, None)
    promise = Promise.of(searched, task.normalised(searched.y))
    narrow = promise.first(promise.clear) if promise.clear <= most else none
    if table.is_sparse:  # each of these columns is made dense
        return _Columns(narrow, narrow)
    if table.width <= _MOST_ADDED:
        return _Columns(narrow, None)
    # Where even more columns matter, as in a picture, a sum of some would not repay its time.
    return _Columns(narrow, promise.first(_MOST_ADDED) if promise.clear <= _MOST_ADDED else none)


def _first_fits(
    task: Task,
    records: Records,
    holdout: Holdout,
    forms: list[AnyForm],
    options: Options,
    rng: np.random.Generator,
) -> list[_Contender]:
    seed = int(rng.integers(2**62))
    kernel = Matern(nu=2.5) + Matern(nu=0.5) if options.kernel is None else options.kernel
    fits = []
    for form in forms:
        A = KernelMatrix(form.points(records.table, of_the_fit=True), kernel)
        setting = Setting(task, records, holdout, form, A, A._defaulted, options.call, seed)
        fits.append(_first_fit(A, setting, options))
    return fits


def _best_form(
    task: Task, some: Records, narrow: Array, options: Options, rng: np.random.Generator
) -> int:
    """The place of the form that gets the most weight on these records."""
    holdout = task.holdout(some, rng)
    forms = _forms(task, holdout.searched, options.kernel, narrow)
    fits = _first_fits(task, some, holdout, forms, options, rng)
    return int(weighed(task, [one.entry for one in fits], holdout).argmax())


def _forms(task: Task, searched: Records, kernel: Any, narrow: Array) -> list[AnyForm]:
    targets = task.normalised(searched.y)
    if kernel is None:
        first = narrow_forms(searched, targets, narrow) if len(narrow) else []
        return first + usual_forms(searched, targets)
    if isinstance(kernel, str):
        return [users_form(searched, targets, standardised=True, is_plain=True)]
    form = users_form(searched, targets, standardised=True, is_plain=False)
    formula = as_formula(kernel, len(form.sources(searched.table)), np.dtype(float))
    if formula is None:
        warn_of_units(searched.table)
        return [form]
    # A period or a bandwidth is in the units of the user's columns.
    atoms = formula._atoms()
    has_units = any(hasattr(atom, "period") or _has_bandwidth(atom) for atom in atoms)
    is_plain = not (has_units or any(getattr(atom, "columns", None) is not None for atom in atoms))
    return [users_form(searched, targets, standardised=not has_units, is_plain=is_plain)]


def _has_bandwidth(atom: Any) -> bool:
    return hasattr(atom, "bandwidth") and atom._distance.is_metric and not atom._wants_median


@retry_on_noise
def _first_fit(A: Any, setting: Setting, options: Options) -> _Contender:
    """``A`` takes the place of the setting's, if its entries turn out to be noisy."""
    setting = dataclasses.replace(setting, A=A)
    size = setting.records.table.size
    rank = _FULL_RANK if options.rank == "auto" else int(options.rank)
    neighbors = options.neighbors
    if size > rank:
        rank = min(rank, _FIRST_RANK) if neighbors else rank
        neighbors = _FIRST_NEIGHBORS if neighbors == "auto" else neighbors
    schedule = shortened(setting.task.schedule, setting.form.by_column)
    return _Contender.of(setting, Effort(rank, neighbors, schedule))


@retry_on_noise
def _leading_fit(A: Any, first: _Contender, options: Options) -> _Contender:
    setting = first.setting if A is first.setting.A else dataclasses.replace(first.setting, A=A)
    rank = _automatic_rank(first) if options.rank == "auto" else int(options.rank)
    effort = Effort(rank, options.neighbors, setting.task.schedule)
    return _Contender.of(setting, effort, first.found.learned.opened)


def _automatic_rank(first: _Contender) -> int:
    plan = first.plan
    if plan.problem.matrix.size <= _MANY_CELLS or plan.method.limiting_rank is not None:
        return _FULL_RANK
    effort = Effort(_FIRST_RANK // 4, _FIRST_NEIGHBORS, plan.schedule)
    lower = fit(first.setting.plan(effort), first.found.learned.opened)
    has_gained = first.found.held_out.is_better(lower.held_out, Margin(1))
    return _FULL_RANK if has_gained else _FIRST_RANK
