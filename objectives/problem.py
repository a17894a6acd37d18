"""A device and its goals, bound into one function of the variables."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..forward.batch import Fidelity
from ..forward.device import Device
from ..forward.errors import DeviceError, SolverError
from ..forward.spec import Floats
from ..forward.tables import Table
from .errors import StudyError, Where
from .evaluation import Evaluation
from .family import Family
from .frequencies import Span, band_grid, read_points
from .goals import Goal, read_goals
from .measures import FORMS
from .sampling import StatePlan, plan_state, sample_state
from .scope import read_scopes
from .template import read_device
from .terms import Term
from .variables import Space, Variable

# Keyed by (goal index, state).
Frequencies = Mapping[tuple[int, str], Floats]

_MAX_INTERVALS = 4096


class Problem:
    """Maps a batch of points to objectives and constraints. Get one from `Study.problem`.

    A point has one entry per variable, in the order of `names` and in SI units; a choice that is not
    a number is given by its index. Bands are sampled on a fixed grid, so judge the design that you
    settle on with `Study.fixed` and `evaluate`.

    Public: `names`, `bounds`, `differentiable`, `parameters` and `evaluate`. The rest serves the search.
    """

    def __init__(self, document: Mapping[str, Any], offset_paths: Sequence[str] | None = None) -> None:
        scopes = read_scopes(document)
        trees = {scope.state: read_device(document["device"], ("device",), scope) for scope in scopes}
        columns = scopes[0].columns
        for column, variable in enumerate(columns.variables):
            if column not in columns.used:
                raise StudyError(f"the device never uses {variable.name!r}; use or remove it", variable.where)
        offsets = {
            path: columns.add(Variable(f"±{path}", ("±", path), None, -1, 1)) for path in offset_paths or ()
        }
        self.space = Space(columns.variables)
        self.family = Family(self.space, trees, None if offset_paths is None else offsets)
        self.scopes = scopes
        raw_sweep = document.get("sweep")
        sweeps = {read_points(raw_sweep, ("sweep",), scope) for scope in scopes if raw_sweep is not None}
        if len(sweeps) > 1:
            raise StudyError("the sweep differs between states; give one that covers them all", ("sweep",))
        self.sweep = sweeps.pop() if sweeps else None
        self.goals = tuple(read_goals(document.get("goals"), self.family, scopes, self.sweep))
        self.warnings = self._check_frequencies()
        self.fidelity: Fidelity = "fine"
        self._density = {"mean": 1.0, "worst": 1.0}
        self._extra: Frequencies = {}
        self.plans = self._plan()

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(variable.name for variable in self.space.variables)

    @property
    def bounds(self) -> Floats:
        """(min, max) of each variable."""
        return np.column_stack([self.space.low, self.space.high])

    @property
    def differentiable(self) -> bool:
        return self.family.device.has_derivatives()

    def parameters(self, point: ArrayLike) -> dict[str, Any]:
        """A point's values by name, as results report them."""
        entries = np.asarray(point, dtype=float).tolist()
        return {v.name: v.value(entry) for v, entry in zip(self.space.variables, entries, strict=True)}

    def evaluate(self, points: ArrayLike, derivatives: bool = False) -> Evaluation:
        """Solve one point, or one per row. Designs whose parts overlap are infeasible, and not solved."""
        batch = np.atleast_2d(np.asarray(points, dtype=float))
        if batch.ndim != 2 or batch.shape[1] != self.space.size:
            raise ValueError(f"each point needs {self.space.size} entries: {', '.join(self.names)}")
        if derivatives and not self.differentiable:
            raise ValueError("this device is a black box, so it has no derivatives")
        with np.errstate(all="ignore"):
            return self._evaluate(batch, derivatives)

    def _evaluate(self, points: Floats, derivatives: bool) -> Evaluation:
        family, (count, size) = self.family, points.shape
        gaps, solved = family.geometry(points)
        terms = [
            self._blank_term(index, count, size if derivatives else None) for index in range(len(self.goals))
        ]
        failures: dict[int, str] = {}
        unreliable = np.zeros(count, dtype=bool)
        for group in family.groups(points):
            rows, members = group[solved[group]], family.members(points[group[0]])
            if isinstance(members, str):
                failures |= dict.fromkeys(rows.tolist(), members)
                continue
            filled = [0] * len(terms)
            for plan in self.plans if len(rows) else []:
                smooth = self.space.smooth if derivatives else None
                state = sample_state(plan, members[plan.name], points[rows], self.fidelity, smooth)
                failures |= {int(rows[row]): reason for row, reason in state.failures.items()}
                unreliable[rows] |= state.unreliable
                for index, (values, slopes) in state.by_goal.items():
                    terms[index].fill(rows, filled[index], values, slopes)
                    filled[index] += values.shape[1]
        for term in terms:
            for row in np.flatnonzero(solved & ~np.isfinite(term.samples).all(axis=1)).tolist():
                failures.setdefault(row, f"{term.goal.reading.text} is NaN, infinite or absent")
        solved[list(failures)] = False
        gap_slopes = family.geometry_slopes(points) if derivatives else None
        return Evaluation(self.goals, terms, gaps, gap_slopes, solved, unreliable, failures)

    def unsolved(self, count: int, reason: str, derivatives: bool) -> Evaluation:
        """The evaluation of `count` designs that all failed."""
        size, limits = self.space.size, len(self.family.gap_names)
        terms = [
            self._blank_term(index, count, size if derivatives else None) for index in range(len(self.goals))
        ]
        gap_slopes = np.zeros((count, size, limits)) if derivatives else None
        none = np.zeros(count, dtype=bool)
        failures = dict.fromkeys(range(count), reason)
        return Evaluation(self.goals, terms, np.full((count, limits), -1.0), gap_slopes, none, none, failures)

    def _blank_term(self, index: int, count: int, size: int | None) -> Term:
        goal = self.goals[index]
        weights = [plan.sites[index].sample_weights for plan in self.plans if index in plan.sites]
        form = FORMS["magnitude"] if goal.targets else FORMS.get(goal.reading.form)
        return Term.blank(goal, np.concatenate(weights) / len(weights), form, count, size)

    def cost(self) -> float:
        """Rough seconds per design, without derivatives."""
        device = self.family.device
        return (
            sum(device.cost(len(plan.frequency), self.fidelity) for plan in self.plans if plan.sites) or 1e-6
        )

    def variant(
        self, fidelity: Fidelity, mean: float = 1, worst: float = 1, extra: Frequencies | None = None
    ) -> Self:
        """The same problem on another model, with its grids denser by factors and with further points."""
        other, extra = copy.copy(self), extra or {}
        other.fidelity = fidelity
        other._density = {"mean": self._density["mean"] * mean, "worst": self._density["worst"] * worst}
        other._extra = {**self._extra, **{k: np.union1d(self._extra.get(k, []), v) for k, v in extra.items()}}
        if other._density != self._density or extra:
            other.plans = other._plan()
        return other

    def _plan(self) -> list[StatePlan]:
        extremes = list(self.family.extremes())
        plans = []
        for state in self.family.trees:
            devices = [by_state[state] for by_state in extremes]
            grids = {
                index: self._grid(index, state, span, devices)
                for index, goal in enumerate(self.goals)
                if (span := goal.spans.get(state)) and goal.reading.over == "frequency"
            }
            try:
                plans.append(plan_state(state, self.goals, grids))
            except SolverError as error:
                where = next(goal.where for goal in self.goals if goal.targets)
                raise StudyError(str(error), (*where, "to")) from None
            if devices[0].external and self.sweep and not grids:
                plans[-1].frequency = np.unique(self.sweep.points)
        return plans

    def _grid(self, index: int, state: str, span: Span, devices: list[Device]) -> tuple[Floats, Floats]:
        if not span.is_band:
            return np.array(span.points), np.full(len(span.points), 1 / len(span.points))
        goal = self.goals[index]
        target = goal.targets.get(state)
        compared = [*devices, target] if isinstance(target, Device) else devices
        intervals = 4 * max(device.ripples(*span.ends) for device in compared)
        knots = np.array(target.frequency) if isinstance(target, Table) else devices[0].knots()
        intervals += min(np.count_nonzero((knots > span.ends[0]) & (knots < span.ends[1])) / 3, 24)
        intervals += 64 if devices[0].external else 12
        is_extreme = goal.is_limit or goal.reduce in ("max", "min")
        intervals *= self._density["worst" if is_extreme else "mean"]
        nodes, weights = band_grid(*span.ends, 2 * round(np.fmin(intervals, _MAX_INTERVALS) / 2))
        extra = np.setdiff1d(self._extra.get((index, state), []), nodes)
        order = np.argsort(np.concatenate([nodes, extra]))
        return np.concatenate([nodes, extra])[order], np.concatenate([weights, 0 * extra])[order]

    def _check_frequencies(self) -> list[str]:
        """Refuse frequencies at which no design can be solved; warn of doubtful ones."""
        extremes = list(self.family.extremes())
        warnings: list[str] = []
        for state in self.family.trees:
            devices = [by_state[state] for by_state in extremes]
            if self.sweep:
                warnings += _checked(devices, self.sweep, ("sweep",))
            for goal in self.goals:
                if span := goal.spans.get(state):
                    warnings += _checked(devices, span, (*goal.where, "band" if span.is_band else "at"))
                    if state in goal.targets:
                        warnings += _checked([goal.targets[state]], span, (*goal.where, "to"))
        return list(dict.fromkeys(warnings))

    def has_objective(self) -> bool:
        return any(not goal.is_limit for goal in self.goals)

    def objectives(self) -> list[Goal]:
        return [goal for goal in self.goals if not goal.is_limit]


def _checked(models: Sequence[Device | Table], span: Span, where: Where) -> list[str]:
    errors = []
    for model in models:
        try:
            if isinstance(model, Device):
                return model.check_frequencies(np.array(span.points))
            model.check_covers(np.array(span.points))
            return []
        except DeviceError as error:
            errors.append(error)
    raise StudyError(str(errors[0]), where)
