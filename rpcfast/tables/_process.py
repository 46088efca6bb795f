"""A member that is a Gaussian process on one form of the table."""

import dataclasses
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from .._base.call import Call
from .._base.typing import Array, Tile
from ..gp._amplitude import NOISE_RANGE
from ..gp._model import GaussianProcess
from ..gp._noise import Noise, Repeats
from ..gp._plan import Plan, Split, Unknowns
from ..gp._problem import Problem
from ..gp._schedule import Schedule
from ..gp._space import formula_space
from ..gp._steps import Candidate
from ..learning._pivoting import Pivoting
from ..matrices._kernel_matrix import as_matrix
from ..matrices._matrix import Matrix
from ._forms import AnyForm, SparseForm, excess
from ._holdout import Holdout
from ._member import Entry, Member, Opinion
from ._records import FAINT, Records
from ._table import Table
from ._tasks import Task

#: The spread within cells counts for as much as the cells do, but for at least this many. Any more
#: would drown the kernel's part in the evidence.
_LEAST_FREEDOM = 30
#: Fewer cells than this, and than a tenth of all, do not teach a process what a coordinate does.
_FEW_CELLS = 10
#: In standard errors.
_STANDING_OUT = 3


@dataclasses.dataclass(frozen=True)
class Process(Member):
    form: AnyForm
    model: GaussianProcess
    task: Task
    noise: float
    #: The least and the greatest of each coordinate that the fit showed; None for sparse points.
    box: Array | None = None

    def boxed(self, problem: Problem, cell_weights: Array, call: Call) -> "Process":
        """A coordinate may be the same in all but a few cells, as a rare flag is. A process is as
        wild at their values as beyond the data. So the box leaves them out, unless their targets
        stand out from what the usual value would give."""
        points = problem.matrix.points.data
        usual = np.median(points[: 2 * _FEW_CELLS], axis=0)
        differs = points != usual
        counts = np.count_nonzero(differs, axis=0)
        is_rare = counts < min(_FEW_CELLS, len(points) / 10)
        (rows,) = differs[:, is_rare].any(axis=1).nonzero()
        if len(rows):
            as_usual = self._at(np.where(is_rare, usual, points[rows]), call, True)
            errors = problem.targets(rows) - as_usual.means
            errors /= np.sqrt(as_usual.variances + self.noise / cell_weights[rows])[:, None]
            sums = np.einsum("ij,ik->jk", differs[rows], errors)
            is_rare &= np.abs(sums).max(axis=1) < _STANDING_OUT * np.sqrt(counts)
            # An effect may have both signs. The root of a χ² has a deviation of up to 1/√2.
            squares = np.einsum("ij,i->j", differs[rows], (errors**2).mean(axis=1))
            is_rare &= np.sqrt(squares) < np.sqrt(counts) + _STANDING_OUT / np.sqrt(2)
        box = np.where(is_rare, usual, [points.min(axis=0), points.max(axis=0)])
        return dataclasses.replace(self, box=box)

    def opinion(self, table: Table, call: Call, with_variances: bool) -> Opinion:
        """Beyond the box, a smooth process runs on along its last slope, however brief that was.
        Where its variance exceeds that of the targets, it goes only that share of the way from the
        box's edge. A sure trend goes on, and is allowed more variance the farther it gets. A rare
        value that showed no effect is allowed only that of the noise."""
        points = self.form.points(table)
        found = self._at(points, call, with_variances)
        if self.box is None:
            return found
        (rows,) = ((points < self.box[0]) | (points > self.box[1])).any(axis=1).nonzero()
        if not len(rows):
            return found
        variances = found.variances[rows]
        if not with_variances:
            variances = self._at(points[rows], call, True).variances
        excesses = np.abs([excess(*pair) for pair in zip(points[rows].T, self.box.T, strict=True)])
        farthest = excesses.max(axis=0)  # which is 0 in a coordinate that has one value
        allowed = np.where(farthest > 0, np.maximum(farthest, 1), np.sqrt(self.noise))
        doubts = (np.sqrt(variances) / allowed) ** 2
        rows = rows[doubts > 1]
        if len(rows):
            edges = self._at(np.clip(points[rows], *self.box), call, False).means
            found.means[rows] = edges + (found.means[rows] - edges) / doubts[doubts > 1, None]
        return found

    def _at(self, points: Tile, call: Call, with_variances: bool) -> Opinion:
        size = points.shape[0]
        found = self.model.predict(
            points, with_variances, n_threads=call.given_threads, progress=call.progress
        )
        means = found[0] if with_variances else found
        means = (means.reshape(size, -1) - self.task.centre) / self.task.scale
        variances = np.zeros(size)
        if with_variances:
            variances = (found[1].reshape(size, -1)[:, 0] / self.task.scale) ** 2
        return Opinion(means, variances, self.noise)


class Effort(NamedTuple):
    rank: int
    neighbors: int | str
    schedule: Schedule


@dataclasses.dataclass(frozen=True)
class Setting:
    """What the fits of one form have in common."""

    task: Task
    records: Records
    holdout: Holdout
    form: AnyForm
    #: The kernel matrix of the form's points, as ``as_matrix`` takes it.
    A: Any
    #: For each elementary kernel, whether its bandwidth was left to the data.
    defaulted: list[bool]
    call: Call
    seed: int
    #: Whether the search sees only the records that ``Records.evened`` keeps.
    is_evened: bool = False

    def plan(self, effort: Effort) -> Plan:
        problem = self._whole
        space_for = None
        if problem.matrix.kernel.formula is not None:
            least = self.task.least_noise * self.records.typical_weight / self._cell_weight
            groups = self.form.groups(self.records.table)
            space_for = partial(
                formula_space, defaulted=self.defaulted, groups=groups, least_noise=least
            )
        split = Split(self._searched, problem, np.unique(self.holdout.cells))
        pivoting = Pivoting(effort.rank, rng=self.seed)
        unknowns = Unknowns(space_for, amplitude=True)
        return Plan.of(problem, pivoting, effort.neighbors, unknowns, effort.schedule, split)

    def entry(self, found: Candidate) -> Entry:
        noise = found.amplitude * found.evidence.problem.noise.learned[0] * self._cell_weight
        held = self._less_one_measurement(found, noise)

        def finish() -> Process:
            process = Process(self.form.for_new_rows(), found.model(), self.task, held.noise)
            if isinstance(self.form, SparseForm):
                return process
            return process.boxed(self._whole, self.records.cell_weights, self.call)

        return Entry(held, self.task.link(held, self.holdout), finish)

    def _less_one_measurement(self, found: Candidate, noise: float) -> Opinion:
        """The process leaves out whole cells. What remains of each is then put back."""
        holdout = self.holdout
        places = np.searchsorted(found.split.held, holdout.cells)
        weights = self.records.cell_weights[holdout.cells]
        own = self._whole.targets(holdout.cells)
        means = own - found.held_out.errors[places]
        variances = np.maximum(found.held_out.variances[places, 0] - noise / weights, 0)

        rest = np.maximum(weights - holdout.unit_weights, 0)
        surprise = holdout.unit_weights[:, None] * (self.task.normalised(holdout.y) - own)
        gains = variances / (variances * rest + noise) * (rest > 1e-9 * weights)
        means += gains[:, None] * (rest[:, None] * (own - means) - surprise)
        return Opinion(means, variances * (1 - gains * rest), noise)

    @cached_property
    def _cell_weight(self) -> float:
        """That of the cells whose noise is the one that is learned. That has a ceiling, so it is
        never a cell of less than typical weight."""
        return max(float(np.median(self.records.cell_weights)), 1.0)

    @cached_property
    def _whole(self) -> Problem:
        matrix = as_matrix(self.A, self.call.given_threads, self.call.progress)
        problem = self._problem(matrix, self.records, slice(None))
        searched = self.holdout.searched
        is_faint = searched.cell_weights == 0
        is_faint[self.holdout.cells] = False
        if not (is_faint.any() and searched.has_light_rows):
            return problem
        # Such weights can drive the learned noise to 0, and then even a faint row would be precise.
        known = is_faint * FAINT / self.records.cell_weights
        return problem.with_noise(problem.noise.plus(known))

    @cached_property
    def _searched(self) -> Problem:
        records = self.holdout.searched
        if self.is_evened:
            records = records.evened(np.random.default_rng(self.seed))
        (cells,) = records.cell_weights.nonzero()
        return self._problem(self._whole.matrix.subset(cells), records, cells)

    def _problem(self, matrix: Matrix, records: Records, cells: Array | slice) -> Problem:
        task = self.task
        targets = task.targets(records.y)
        means = records.cell_means(targets)
        weights = records.cell_weights[cells] / self._cell_weight
        outputs = len(task.centre)
        noise = Noise(matrix.size, np.ones(outputs), is_shared=True)
        if (weights != 1).any():
            noise = dataclasses.replace(noise, weights=weights)

        freedom = records.measurements.sum() - matrix.size
        if freedom > 0.5:
            squares = (((targets - means[records.cells]) / task.scale) ** 2).mean(axis=1)
            scatter = (records.weights * records.say * squares).sum()
            variance = scatter / freedom / self._cell_weight
            repeats = Repeats(variance, min(freedom, max(matrix.size, _LEAST_FREEDOM)))
            noise = dataclasses.replace(noise, repeats=repeats)
            if freedom >= matrix.size:
                noise = noise.at(max(variance, NOISE_RANGE[0]))
        y = means[cells, 0] if outputs == 1 else means[cells]
        return Problem(matrix, y, task.centre, np.full(outputs, task.scale), noise)
