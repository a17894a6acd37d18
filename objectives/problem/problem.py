"""`Problem` parses a study's device and goals, chooses frequency grids, and evaluates batches on them."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ...forward.core.batch import Fidelity
from ...forward.core.device import Device
from ...forward.core.spec import Floats, real_array
from ...forward.core.tables import Table
from ..errors import StudyError
from ..goals.goal import Term
from ..goals.limit import Limit
from ..goals.objective import Objective
from ..goals.reader import read_goals
from ..parsing.family import Family
from ..parsing.frequencies import FrequencySet, band_grid, check_span, read_points
from ..parsing.scope import Scope, at_temperatures, read_scopes
from ..parsing.study_units import StudyUnits
from ..parsing.template import read_device
from ..parsing.units import LENGTH, PURE
from ..parsing.variables import Space, Variable, apply_resolution
from ..solver_traits import traits_of
from ..synthesis import synthesis_for
from ..synthesis.structures import Parameters
from ..synthesis.synthesis import Guidance
from .coarse_device import coarse_family, coarse_trees
from .evaluation import Evaluation
from .failures import Failure, FailureCause
from .sampling import StateGrid, sample_state
from .state_checks import check_states

# Frequencies in Hz for each (goal index, state).
GoalFrequencies = Mapping[tuple[int, str], Floats]

# The most intervals in the search grid of one band.
_MAX_INTERVALS = 4096


class Problem:
    """Maps a batch of points to objectives and constraints. Get one from `Study.problem`.

    A point has one entry for each design variable, in the order of `names` and in SI units. A choice that is
    not a number is given by its index. Bands are sampled on a fixed grid, which can miss a narrow resonance,
    so verify your final design with `wavefit.studies.evaluate(study.fixed(...))`.

    The public members are `names`, `bounds`, `differentiable`, `parameters` and `evaluate`. The others are
    internal to wavefit, as are the constructor's arguments:

    document: the study as plain data, in the form of a study file.
    offset_paths: for Monte Carlo yield, the fields that have a tolerance. Each gets an extra variable, which
        is its deviation from the nominal value in SI units.
    relative_paths: those of them whose deviation is instead a fraction of the value in each state.
    """

    def __init__(
        self,
        document: Mapping[str, Any],
        offset_paths: Sequence[str] | None = None,
        relative_paths: Sequence[str] = (),
    ) -> None:
        scopes = at_temperatures(read_scopes(document), document.get("temperature"))
        trees = {scope.state: read_device(document["device"], ("device",), scope) for scope in scopes}
        columns = scopes[0].columns
        for column, variable in enumerate(columns.variables):
            if column not in columns.used:
                raise StudyError(f"the device never uses {variable.name!r}; use or remove it", variable.where)
        coarse = coarse_trees(document, scopes) if offset_paths is None else {}
        # The resolution does not apply to sampled parts, whose dimensions lie between its steps.
        raw_resolution = document.get("resolution") if offset_paths is None else None
        self.resolution = apply_resolution(columns.variables, raw_resolution, scopes[0])
        offsets = {
            path: columns.add(
                Variable(f"±{path}", ("±", path), PURE if path in relative_paths else None, -1, 1)
            )
            for path in offset_paths or ()
        }
        self.space = Space(columns.variables)
        self.family = Family(self.space, trees, None if offset_paths is None else offsets, scopes)
        self.scopes = scopes
        # The labels of the structure, if `synthesize` chose it. `parameters` passes them on.
        self.labels: Mapping[str, float] = {}
        self.sweep = _read_sweep(document.get("sweep"), scopes)
        # Goals and variables are shown in the study's own units. Goals have their names by then.
        self.units = units = StudyUnits(document)
        self.goals = tuple(
            replace(
                goal,
                dimension=units.at(goal.where, goal.dimension),
                spans=units.spans_at(goal.where, goal.spans),
            )
            for goal in read_goals(document.get("goals"), self.family, scopes, self.sweep)
        )
        for variable in self.space.variables:
            variable.dimension = units.at(variable.where, variable.dimension)
        self.objectives = [goal for goal in self.goals if isinstance(goal, Objective)]
        self.limits = [goal for goal in self.goals if isinstance(goal, Limit)]
        self.traits = traits_of(self.family.device)
        self.coarse = coarse_family(coarse, self.space, self.goals, scopes)
        self.warnings = self._input_warnings()
        self.fidelity: Fidelity = "fine"
        self._density = {"mean": 1.0, "worst": 1.0}
        self._extra: GoalFrequencies = {}
        self._round_trip_delay = np.inf
        self._guidance: list[Guidance] = []
        self.grids = self._state_grids()

    def _input_warnings(self) -> list[str]:
        warnings = [*self._check_frequencies(), *(w for goal in self.goals for w in goal.warnings())]
        warnings += check_states(self.family, self.scopes)
        if self.resolution and self.space.size and all(v.dimension != LENGTH for v in self.space.variables):
            warnings.append("`resolution` has no effect, since no length is free")
        return warnings

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the design variables, in the order of a point's entries."""
        return tuple(variable.name for variable in self.space.variables)

    @property
    def bounds(self) -> Floats:
        """The minimum and maximum of each design variable in SI units, as (variables, 2)."""
        return np.column_stack([self.space.low, self.space.high])

    @property
    def differentiable(self) -> bool:
        """Whether `evaluate` can return derivatives."""
        return self.family.device.has_derivatives()

    def parameters(self, point: ArrayLike) -> dict[str, Any]:
        """Return a point's values by variable name, as results report them and `Study.fixed` takes them."""
        entries = real_array(point, "point").tolist()
        values = {v.name: v.value(entry) for v, entry in zip(self.space.variables, entries, strict=True)}
        return Parameters(values, self.labels) if self.labels else values

    def evaluate(self, points: ArrayLike, derivatives: bool = False) -> Evaluation:
        """Solve designs, and return their objective and constraints.

        A design whose parts overlap is infeasible, and is not solved.

        points: one point, or an array with one point in each row, in SI units.
        derivatives: whether to compute `gradient`, `jacobian` and `constraint_jacobian` too.
        """
        batch = np.atleast_2d(real_array(points, "points"))
        if batch.ndim != 2 or batch.shape[1] != self.space.size:
            raise ValueError(f"each point needs {self.space.size} entries: {', '.join(self.names)}")
        if derivatives and not self.differentiable:
            raise ValueError("this device is a black box, so it has no derivatives")
        with np.errstate(all="ignore"):
            return self._evaluate(batch, derivatives)

    def _evaluate(self, points: Floats, derivatives: bool) -> Evaluation:
        family, (count, size) = self.family, points.shape
        gaps, solved = family.geometry(points)
        terms = self._blank_terms(count, size if derivatives else None)
        failures: dict[int, str] = {}
        unreliable = np.zeros(count, dtype=bool)
        for group in family.groups(points):
            rows, members = group[solved[group]], family.subfamilies(points[group[0]])
            if isinstance(members, str):
                failures |= dict.fromkeys(rows.tolist(), members)
                continue
            if not len(rows):
                continue
            filled = [0] * len(terms)
            for grid in self.grids:
                smooth = self.space.smooth if derivatives else None
                state = sample_state(grid, members[grid.name], points[rows], self.fidelity, smooth)
                failures |= {int(rows[row]): reason for row, reason in state.failures.items()}
                unreliable[rows] |= state.unreliable
                for index, (values, jacobian) in state.by_goal.items():
                    terms[index].fill(rows, filled[index], values, jacobian)
                    filled[index] += values.shape[1]
        for term in terms:
            for row in np.flatnonzero(solved & ~np.isfinite(term.samples).all(axis=1)).tolist():
                message = f"{term.goal.measure.text} is NaN, infinite or absent"
                failures.setdefault(row, Failure.of(FailureCause.NOT_FINITE, message))
        solved[list(failures)] = False
        gap_jacobian = family.geometry_jacobian(points) if derivatives else None
        return Evaluation(terms, gaps, gap_jacobian, solved, unreliable, failures)

    def failed_evaluation(self, count: int, reason: str, derivatives: bool) -> Evaluation:
        """Return the evaluation of `count` designs that all failed for the same reason."""
        size, limits = self.space.size, len(self.family.gap_names)
        terms = self._blank_terms(count, size if derivatives else None)
        gap_jacobian = np.zeros((count, size, limits)) if derivatives else None
        all_false = np.zeros(count, dtype=bool)
        failures = dict.fromkeys(range(count), reason)
        return Evaluation(terms, np.full((count, limits), -1.0), gap_jacobian, all_false, all_false, failures)

    def _blank_terms(self, count: int, size: int | None) -> list[Term]:
        terms = []
        for index, goal in enumerate(self.goals):
            weights = [goal.sample_weights(s.goals[index][1]) for s in self.grids if index in s.goals]
            terms.append(goal.term.blank(goal, weights, count, size))
        return terms

    def state_named(self, listed_state: str | None, kelvin: float | None) -> str:
        """Return the name of the state that a GoalResult's `state` and `temperature` stand for."""
        matching = (scope for scope in self.scopes if scope.listed_state == (listed_state or ""))
        return next(s.state for s in matching if s.temperature is None or s.temperature.kelvin == kelvin)

    def guidance(self) -> Guidance:
        """Return the starting points and moves that the device's synthesis offers. Variants share them."""
        if not self._guidance:
            self._guidance.append(synthesis_for(type(self.family.device)).guidance(self.family, self.goals))
        return self._guidance[0]

    def cost(self) -> float:
        """Estimate the seconds that one design takes to solve, without derivatives."""
        counts = (len(grid.frequency) for grid in self.grids if grid.goals)
        return sum(self.family.device.cost(count, self.fidelity) for count in counts) or 1e-6

    def variant(
        self, fidelity: Fidelity, mean: float = 1, worst: float = 1, extra: GoalFrequencies | None = None
    ) -> Self:
        """Return the same problem at another fidelity or on other frequency grids.

        `mean` and `worst` multiply the grid density of the goals that take an average and a worst case
        respectively. `extra` adds single frequencies.
        """
        other, extra = copy.copy(self), extra or {}
        other.fidelity = fidelity
        other._density = {"mean": self._density["mean"] * mean, "worst": self._density["worst"] * worst}
        other._extra = {**self._extra, **{k: np.union1d(self._extra.get(k, []), v) for k, v in extra.items()}}
        if other._density != self._density or extra:
            other.grids = other._state_grids()
        return other

    def with_round_trip_delay(self, seconds: float) -> Self:
        """Return the same problem on grids that suit designs whose round-trip delay is at most `seconds`.

        The delay limits the number of ripples in a band, which wide variable ranges would overestimate.
        """
        other = copy.copy(self)
        other._round_trip_delay = seconds
        other.grids = other._state_grids() if any(goal.has_band() for goal in self.goals) else self.grids
        return other

    def _state_grids(self) -> list[StateGrid]:
        """Choose the frequencies at which the search solves each state."""
        extremes = list(self.family.sample_designs())
        grids = []
        for state in self.family.trees:
            nodes = {
                index: self._goal_nodes(index, state, span, [devices[state] for devices in extremes])
                for index, goal in enumerate(self.goals)
                if (span := goal.spans.get(state)) and goal.measure.over == "frequency"
            }
            grids.append(StateGrid.of(state, self.goals, nodes))
            if self.traits.is_opaque and self.sweep and not nodes:
                grids[-1].frequency = np.unique(self.sweep.points)
        return grids

    def _goal_nodes(
        self, index: int, state: str, span: FrequencySet, devices: list[Device]
    ) -> tuple[Floats, Floats]:
        """Return the frequencies at which one goal is sampled in one state, and their weights in a mean.

        A band gets four intervals for each expected ripple, up to 24 for the samples of tabulated data, and
        the solver's minimum on top. Extra frequencies have zero weight, so they affect only a worst case.
        """
        if not span.is_band:
            return np.array(span.points), np.full(len(span.points), 1 / len(span.points))
        goal = self.goals[index]
        models = [*goal.models(state), *devices]
        intervals = 4 * max(model.ripples(*span.ends) for model in models if isinstance(model, Device))
        intervals = np.fmin(intervals, 4 * self._round_trip_delay * (span.ends[1] - span.ends[0]))
        knots = next((model for model in models if isinstance(model, Table)), devices[0]).knots()
        intervals += min(np.count_nonzero((knots > span.ends[0]) & (knots < span.ends[1])) / 3, 24)
        intervals += self.traits.min_intervals
        intervals *= self._density["worst" if goal.extreme_signs() else "mean"]
        nodes, weights = band_grid(*span.ends, 2 * round(np.fmin(intervals, _MAX_INTERVALS) / 2))
        extra = np.setdiff1d(self._extra.get((index, state), []), nodes)
        order = np.argsort(np.concatenate([nodes, extra]))
        return np.concatenate([nodes, extra])[order], np.concatenate([weights, 0 * extra])[order]

    def _check_frequencies(self) -> list[str]:
        """Raise if no design can be solved at the study's frequencies, and return the devices' warnings."""
        extremes = list(self.family.sample_designs())
        warnings: list[str] = []
        for state in self.family.trees:
            devices = self.family.batched_material_devices(state) or [
                by_state[state] for by_state in extremes
            ]
            if self.sweep:
                warnings += check_span(devices, self.sweep, ("sweep",))
            for goal in self.goals:
                if span := goal.spans.get(state):
                    warnings += check_span(devices, span, (*goal.where, "band" if span.is_band else "at"))
                    for model in goal.models(state):
                        warnings += check_span([model], span, (*goal.where, "to"))
        return list(dict.fromkeys(warnings))


def _read_sweep(raw: Any, scopes: Sequence[Scope]) -> FrequencySet | None:
    sweeps = {read_points(raw, ("sweep",), scope) for scope in scopes if raw is not None}
    if len(sweeps) > 1:
        raise StudyError("the sweep differs between states; give one that covers them all", ("sweep",))
    return sweeps.pop() if sweeps else None
