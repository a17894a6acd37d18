"""Solves one state of a batch on the search's grid, and turns the solution into each goal's samples."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..forward.batch import Fidelity, Solution
from ..forward.spec import Array, Floats
from . import matching
from .family import Member
from .goals import Goal
from .measures import FORMS, TINY, observe

Samples = tuple[Array, Array | None]


@dataclass(frozen=True)
class Site:
    """Where one goal is sampled in one state. `columns` index the state's frequencies."""

    goal: Goal
    frequency: Floats
    weights: Floats
    columns: Array
    target: Array | None = None
    target_keys: Array | None = None

    @property
    def sample_weights(self) -> Floats:
        """A weight for each sample that `sample_state` returns for this site."""
        if self.target is not None:
            return np.repeat(self.weights, self.target.shape[1]) / self.target.shape[1]
        return np.repeat(self.weights, len(_list_reductions(self.goal)))


@dataclass
class StatePlan:
    name: str
    frequency: Floats
    sites: dict[int, Site] = field(default_factory=dict)


def plan_state(name: str, goals: Sequence[Goal], grids: dict[int, tuple[Floats, Floats]]) -> StatePlan:
    """`grids` holds (frequencies, weights) for the goals, by index, that have a value at each frequency."""
    plan = StatePlan(name, np.unique(np.concatenate([np.empty(0), *(nodes for nodes, _ in grids.values())])))
    for index, goal in enumerate(goals):
        if name in goal.spans:
            nodes, weights = grids.get(index, (np.empty(0), np.ones(1)))
            target = matching.target_values(goal, name, nodes) if goal.targets else ()
            plan.sites[index] = Site(goal, nodes, weights, np.searchsorted(plan.frequency, nodes), *target)
    return plan


@dataclass
class StateSamples:
    by_goal: dict[int, Samples]
    failures: dict[int, str]
    unreliable: Array


def window_of(goal: Goal, state: str) -> tuple[float, float] | None:
    span = goal.spans[state]
    return span.ends if span and goal.reading.over == "band" else None


def sample_state(
    plan: StatePlan, member: Member, points: Floats, fidelity: Fidelity, smooth: Array | None
) -> StateSamples:
    """Differentiates by the variables flagged in `smooth`, unless that is None."""
    batch = member.batch(points)
    varied = set() if smooth is None else set(np.flatnonzero(smooth).tolist())
    wrt = tuple(path for path, slot in member.slots.items() if slot.expression.columns & varied)
    result = StateSamples({}, {}, np.zeros(len(points), dtype=bool))
    for window in dict.fromkeys(window_of(site.goal, plan.name) for site in plan.sites.values()):
        sites = {i: site for i, site in plan.sites.items() if window_of(site.goal, plan.name) == window}
        readings = [site.goal.reading for site in sites.values()]
        frequency = plan.frequency if window is None else np.empty(0)
        solution = observe(batch, readings, frequency, window, fidelity, wrt)
        result.failures |= solution.failures
        if solution.unreliable is not None:
            result.unreliable |= solution.unreliable.any(axis=1)
        if len(solution.failures) == len(points):
            break
        for index, site in sites.items():
            if site.goal.parameters:
                result.by_goal[index] = _parameter(site.goal, plan.name, points, smooth)
                continue
            values, slopes = goal_samples(site, solution, member, bool(wrt))
            if smooth is not None:
                slopes = _by_variables(values, slopes, member, wrt, points, varied)
            result.by_goal[index] = values, slopes
    return result


def _parameter(goal: Goal, state: str, points: Floats, smooth: Array | None) -> Samples:
    expression = goal.parameters[state]
    values = np.broadcast_to(expression(points), len(points))[:, None].astype(float)
    if smooth is None:
        return values, None
    slopes = np.zeros((*points.shape, 1))
    for column in expression.columns:
        slopes[:, column, 0] = expression.slope(points, column) * smooth[column]
    return values, slopes


def _by_variables(
    values: Array,
    slopes: Array | None,
    member: Member,
    wrt: tuple[str, ...],
    points: Floats,
    varied: set[int],
) -> Array:
    """The chain rule, from (designs, samples, fields) to (designs, variables, samples)."""
    result = np.zeros((*points.shape, values.shape[1]), dtype=values.dtype)
    for position, path in enumerate(wrt):
        assert slopes is not None
        expression = member.slots[path].expression
        for column in expression.columns & varied:
            part = slopes[..., position]
            result[:, column] += (
                part if expression.is_variable else part * expression.slope(points, column)[:, None]
            )
    return result


def goal_samples(site: Site, solution: Solution, member: Member, with_slopes: bool) -> Samples:
    """(designs, samples), and (designs, samples, fields) if `with_slopes`."""
    goal, reading = site.goal, site.goal.reading
    values = reading.pick(solution.values[reading.key])
    slopes = reading.pick(solution.derivatives[reading.key], trailing=1) if with_slopes else None
    if reading.over == "frequency" and not np.array_equal(site.columns, np.arange(values.shape[1])):
        values, slopes = values[:, site.columns], None if slopes is None else slopes[:, site.columns]
    if site.target is not None:
        values, slopes = _differences(site, solution, member, values, slopes)
    elif reading.form not in FORMS:
        values, slopes = collapsed(goal, *_real(goal, values, slopes))
    flat = values.reshape(len(values), -1)
    return flat, None if slopes is None else slopes.reshape(*flat.shape, -1)


def _real(goal: Goal, values: Array, slopes: Array | None) -> Samples:
    """The measure itself, where the solver gives a complex number or a wave."""
    form = FORMS.get(goal.reading.form)
    if form is None and not np.iscomplexobj(values):
        return values, slopes
    form, modulus = form or FORMS["magnitude"], np.abs(values)
    if slopes is not None:
        slopes = (slopes * (values.conj() * form.slope(modulus) / (modulus + TINY))[..., None]).real
    return form.of(modulus), slopes


def _list_reductions(goal: Goal) -> tuple[str, ...]:
    return ("max", "min") if goal.is_limit and goal.reading.is_list else (goal.reduce,)


def collapsed(goal: Goal, values: Array, slopes: Array | None) -> Samples:
    """Reduce the entries of a list, whose length may vary, to a fixed number of samples."""
    if not goal.reading.is_list:
        return values, slopes
    present = ~np.isnan(values)
    known, count = np.where(present, values, 0.0), present.sum(axis=2, keepdims=True)
    shares = []
    for reduce in _list_reductions(goal):
        if reduce in ("max", "min"):
            chosen = np.where(present, values * (1 if reduce == "max" else -1), -np.inf).argmax(axis=2)
            shares.append((np.arange(values.shape[2]) == chosen[..., None]).astype(float))
        else:
            mean = present / np.maximum(count, 1)
            size = np.sqrt((mean * known**2).sum(axis=2, keepdims=True)) + TINY
            shares.append(mean if reduce == "mean" else mean * known / size)
    # Each reduction is homogeneous of degree 1, so its gradient also gives its value.
    gradient = np.stack(shares, axis=2)
    result = np.where(count > 0, (gradient @ known[..., None])[..., 0], np.nan)
    return result, None if slopes is None else gradient @ np.where(present[..., None], slopes, 0.0)


def _differences(
    site: Site, solution: Solution, member: Member, values: Array, slopes: Array | None
) -> Samples:
    goal, target = site.goal, site.target
    assert target is not None
    if site.target_keys is not None and goal.reading.paired_by:
        entries = matching.paired_entries(solution.values[goal.reading.paired_by], site.target_keys)[:, None]
        values = np.take_along_axis(values, entries, axis=2)
        slopes = None if slopes is None else np.take_along_axis(slopes, entries[..., None], axis=2)
    if values.shape[2] != target.shape[1]:
        unequal = np.full((len(values), *target.shape), np.nan)
        return unequal, None if slopes is None else unequal[..., None] * np.ones(slopes.shape[-1])
    if goal.compare == "magnitude":
        return matching.difference(goal, values, target), _real(goal, values, slopes)[1]
    if goal.compare == "complex":
        return values - target, slopes

    rate = matching.phase_per_metre(goal, member.device, site.frequency)
    shift = matching.best_shift(values[..., 0], target[:, 0], rate, site.weights, goal.reduce)
    turn = np.exp(-1j * shift[:, None] * rate)[..., None]
    residual = values * turn - target
    if slopes is None:
        return residual, None
    slopes = slopes * turn[..., None]
    if goal.reduce in ("mean", "rms"):
        # The shift follows the design, so remove what it would absorb (variable projection).
        along = (-1j * rate[:, None] * values * turn)[..., None]
        weights = site.weights[:, None] / (np.abs(residual) + 1e-12 if goal.reduce == "mean" else 1.0)
        weighted = weights[..., None] * along.conj()
        share = (weighted * slopes).real.sum(axis=1) / ((weighted * along).real.sum(axis=1) + TINY)
        slopes = slopes - along * share[:, None]
    return residual, slopes
