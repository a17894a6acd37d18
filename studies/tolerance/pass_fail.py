"""Checks whether each of many sampled parts meets every limit, as reliably as a verdict but much faster.

1. All parts are solved on the search's frequency grid. A part that breaks a limit there has failed.
2. The others are solved together on the panels (frequency intervals) of the nominal design's adaptive sweep.
3. A panel is divided into quarters and solved again, but only for those parts that may have an unresolved
   resonance in it, or that come close to the limit there.

A limit's excess says how far a part breaks it, as a fraction of the limit. A met limit has at most 0.
"""

from dataclasses import dataclass

import numpy as np

from ...forward.core.batch import Batch
from ...forward.core.device import Device
from ...forward.core.errors import SolverError
from ...forward.core.spec import Array, Floats
from ...objectives.errors import StudyError
from ...objectives.goals import adaptive_sweep
from ...objectives.goals.limit import ROUNDING, Limit
from ...objectives.goals.measures import GoalMeasure, real_values
from ...objectives.goals.ripple import RippleLimit, unwrapped
from ...objectives.goals.solve_measures import solve_measures
from ...objectives.goals.verification_solver import s_parameter_measures, s_parameters_in
from ...objectives.problem import Problem
from ...objectives.problem.evaluation import Evaluation
from ...objectives.problem.problem import GoalFrequencies
from ...objectives.verification.frequency_sweep import Sweep
from ...objectives.verification.verdict import Verdict, verify

PASSED, FAILED, UNSOLVED = 0, 1, 2

# The overhead of one call of a vectorised solver, in seconds. Parts share a call as long as the frequencies
# that only some of them need cost less than a second call would.
_CALL_SECONDS = 1e-3
# A parabola departs from its chord by an eighth of its second difference. Twice that covers the higher terms.
_CHORD_ERROR = 0.25
# A part within this fraction of a limit counts as lying on it. This is also the excess that is recorded for
# a broken limit whose true excess is not known.
_ON_THE_LIMIT = 1e-9


@dataclass(frozen=True)
class PassFailCheck:
    """Gives each part a row of numbers: PASSED, FAILED or UNSOLVED, and then the excess of each limit.

    problem: the problem whose points are sampled parts.
    edges: the edges of the panels of the nominal design's verdict, in Hz, by goal and state.
    error_estimate: the solver's error in that verdict.
    checks_every_limit: if false, a part that has broken one limit is not refined for the others.
    """

    problem: Problem
    edges: GoalFrequencies
    error_estimate: float
    checks_every_limit: bool = True

    def cost(self) -> float:
        """The estimated seconds for a part that passes without any panel being divided."""
        device = self.problem.family.device
        return self.problem.cost() + sum(
            device.cost(adaptive_sweep.PANEL_INTERVALS * len(edges), "fine") for edges in self.edges.values()
        )

    def __call__(self, points: Floats) -> Floats:
        """The rows of these parts, with the shape (parts, 1 + limits)."""
        if self.problem.traits.is_opaque:
            return np.array([row for row, _ in self.verify_each(points)])
        evaluation = self.problem.evaluate(points)
        outcome = np.where(worst_excess(evaluation) <= 0, PASSED, FAILED)
        outcome[list(evaluation.failures)] = UNSOLVED
        excesses = np.where(evaluation.solved, _grid_excesses(evaluation), np.nan)
        for (index, state), edges in self.edges.items():
            if isinstance(limit := self.problem.goals[index], Limit):
                excess = excesses[sum(goal.is_limit for goal in self.problem.goals[:index])]
                failed_elsewhere = (outcome == FAILED) & (excess <= 0)
                to_check = (outcome == PASSED) | (self.checks_every_limit & failed_elsewhere)
                in_band = self._check_band(limit, state, points, to_check, edges)
                excess[in_band == FAILED] = _ON_THE_LIMIT
                outcome = np.where(outcome == PASSED, in_band, outcome)
        return np.column_stack([outcome, *excesses])

    def verify_each(self, points: Floats, with_sweeps: bool = False) -> list[tuple[Floats, Sweep | None]]:
        """Each part's row and sweep from a verdict of its own, which is how the user's solver is checked."""
        verdicts = (verify_part(self.problem, point, with_sweeps) for point in points)
        return [(self.row_of(verdict), verdict.sweep if verdict else None) for verdict in verdicts]

    def row_of(self, verdict: Verdict | None) -> Floats:
        """The row for a verdict, or for an unsolved part. An excess is above 0 exactly if it is not met."""
        if verdict is None:
            return np.array([UNSOLVED, *[np.nan] * len(self.problem.limits)])
        row: list[float] = [PASSED if all(goal.met for goal in verdict.goals) else FAILED]
        for goal, result in zip(self.problem.goals, verdict.goals, strict=True):
            if isinstance(goal, Limit):
                with np.errstate(all="ignore"):
                    excess = float(goal.excess(np.array([result.value], dtype=float))[0].max())
                row.append(np.fmin(excess, 0.0) if result.met else np.fmax(excess, _ON_THE_LIMIT))
        return np.array(row)

    def _check_band(self, limit: Limit, state: str, points: Floats, to_check: Array, edges: Floats) -> Array:
        """Each part's outcome in the band of one limit. Parts outside the mask `to_check` get PASSED."""
        outcome = np.full(len(points), PASSED)
        refine = self._refine_ripple if isinstance(limit, RippleLimit) else self._refine
        for group in self.problem.family.groups(points):
            members = self.problem.family.subfamilies(points[group[0]])
            if len(rows := group[to_check[group]]) and not isinstance(members, str):
                with np.errstate(all="ignore"):
                    refine(limit, members[state].batch(points), rows, edges, outcome)
        return outcome

    def _refine(self, limit: Limit, batch: Batch[Device], rows: Array, edges: Floats, outcome: Array) -> None:
        """Divide panels until each of the batch's `rows` is decided, and write the decisions to `outcome`.

        An entry of the stack holds some rows, the lower and upper edges of some panels, a mask of the shape
        (rows, panels) that says which part needs which panel, and the number of divisions so far.
        """
        stack = [(rows, edges[:-1], edges[1:], np.ones((len(rows), len(edges) - 1), dtype=bool), 0)]
        while stack:
            rows, low, high, needs, depth = stack.pop()
            is_undecided = needs.any(axis=1) & (outcome[rows] == PASSED)
            if not is_undecided.any():
                continue
            rows, is_needed = rows[is_undecided], needs[is_undecided].any(axis=0)
            low, high, needs = low[is_needed], high[is_needed], needs[is_undecided][:, is_needed]
            # If one call would solve many frequencies in vain, split the parts by where their panels lie.
            wasted = adaptive_sweep.PANEL_INTERVALS * round(len(low) - needs.sum() / len(rows))
            if len(rows) * (batch.device.cost(wasted, "fine") - batch.device.cost(0, "fine")) > _CALL_SECONDS:
                halves = np.array_split(np.argsort(needs @ low / needs.sum(axis=1), kind="stable"), 2)
                stack += [(rows[half], low, high, needs[half], depth) for half in halves]
                continue
            nodes = adaptive_sweep.panel_nodes(low, high)
            outcome[rows], to_divide = self._solve_panels(limit, batch.take(rows), nodes)
            if depth < self.problem.traits.max_refinements:
                low, high = nodes[:, :-1:2].ravel(), nodes[:, 2::2].ravel()
                stack.append((rows, low, high, np.repeat(to_divide & needs, 4, axis=1), depth + 1))

    def _refine_ripple(
        self, limit: Limit, batch: Batch[Device], rows: Array, edges: Floats, outcome: Array
    ) -> None:
        """Like `_refine`. A ripple compares panels with each other, so each round solves the whole band."""
        for _ in range(self.problem.traits.max_refinements):
            nodes = adaptive_sweep.panel_nodes(edges[:-1], edges[1:])
            raw, found, is_unresolved = self._solve_nodes(limit, batch.take(rows), nodes)
            if limit.measure.centre is not None:
                raw = unwrapped(limit.measure, nodes.ravel(), raw.reshape(len(rows), -1)).reshape(raw.shape)
            values = real_values(limit.measure, raw)
            highest, lowest = values.max(axis=(1, 2, 3)), values.min(axis=(1, 2, 3))
            is_met = highest - lowest <= limit.upper * (1 + ROUNDING)
            outcome[rows] = np.where((found == PASSED) & ~is_met, FAILED, found)
            # A part surely passes if its curve stays in a window of the allowed height around its nodes.
            middle = ((highest + lowest) / 2)[:, None, None, None]
            reach = np.abs(np.subtract(_bounds_between_nodes(limit.measure, raw), middle)).max(axis=(0, 2, 4))
            is_close = (2 * reach > limit.upper * (1 + _ON_THE_LIMIT)) & adaptive_sweep.is_divisible(nodes)
            to_divide = (is_unresolved | is_close) & (outcome[rows] == PASSED)[:, None]
            if not len(rows := rows[to_divide.any(axis=1)]):
                return
            edges = np.union1d(edges, nodes[to_divide.any(axis=0), ::2])

    def _solve_panels(self, limit: Limit, batch: Batch[Device], nodes: Floats) -> tuple[Array, Array]:
        """Each part's outcome at the `nodes`, and a mask (parts, panels) of the panels to be divided."""
        raw, outcome, is_unresolved = self._solve_nodes(limit, batch, nodes)
        passes = _is_within(limit, real_values(limit.measure, raw), ROUNDING).all(axis=1)
        outcome[(outcome == PASSED) & ~passes] = FAILED
        first, second = _bounds_between_nodes(limit.measure, raw)
        is_clear = _is_within(limit, first, _ON_THE_LIMIT) & _is_within(limit, second, _ON_THE_LIMIT)
        return outcome, is_unresolved | (~is_clear & adaptive_sweep.is_divisible(nodes))

    def _solve_nodes(self, limit: Limit, batch: Batch[Device], nodes: Floats) -> tuple[Array, Array, Array]:
        """Solve the parts at `nodes`, which are frequencies of the shape (panels, nodes of a panel).

        Returns the solver's output as (parts, entries, panels, nodes), each part's outcome before the limit
        is applied, and a mask (parts, panels) of the panels that may hold an unresolved resonance.
        """
        frequency, inverse = np.unique(nodes, return_inverse=True)
        reading, inverse = limit.measure, inverse.reshape(nodes.shape)
        solution = solve_measures(
            batch, [reading, *s_parameter_measures(batch.device)], frequency, None, "fine"
        )
        outcome = np.full(batch.size, PASSED)
        if solution.unreliable is not None:
            outcome[solution.unreliable.any(axis=1)] = FAILED
        outcome[list(solution.failures)] = UNSOLVED
        if len(solution.failures) == batch.size:
            unsolved = np.full((batch.size, 1, *nodes.shape), np.nan)
            return unsolved, outcome, np.zeros((batch.size, len(nodes)), dtype=bool)
        raw = np.moveaxis(reading.pick(solution.values[reading.key]), 2, 1)[:, :, inverse]
        waves = s_parameters_in(solution.values, (batch.size, len(frequency)))
        waves = {name: wave[:, inverse] for name, wave in waves.items()}
        floor = adaptive_sweep.noise_floor(self.error_estimate, self.problem.traits)
        is_unresolved = adaptive_sweep.pieces_needed(waves, nodes, floor) > 1
        return raw, outcome, np.broadcast_to(is_unresolved, (batch.size, len(nodes)))


def verify_part(problem: Problem, point: Floats, with_sweep: bool = False) -> Verdict | None:
    """The verdict on one sampled part, or None if its geometry is invalid or the solver fails on it."""
    try:
        return verify(problem, point, for_result=with_sweep)
    except (SolverError, StudyError):
        return None


def has_known_excess(excess: Floats) -> Array:
    """Flag the excesses that were computed, as opposed to those that only mark a limit as broken."""
    return excess != _ON_THE_LIMIT


def worst_excess(evaluation: Evaluation) -> Floats:
    """Each part's largest excess on the grid. It is infinite for a part that has no reliable solution.

    Clearances are left out, since they constrain the nominal design and not the parts made from it.
    """
    worst = _grid_excesses(evaluation).max(axis=0, initial=-1.0)
    return np.where(evaluation.solved & ~evaluation.unreliable, worst, np.inf)


def _grid_excesses(evaluation: Evaluation) -> Floats:
    """The largest excess over the grid's frequencies, with the shape (limits, parts)."""
    with np.errstate(all="ignore"):
        excess = [term.excess.max(axis=1) - ROUNDING for term in evaluation.limits]
    return np.reshape(excess, (len(excess), len(evaluation.solved)))


def _is_within(limit: Limit, values: Floats, slack: float) -> Array:
    """Whether values (parts, entries, panels, nodes) meet the limit, with the shape (parts, panels).

    `slack` widens the limit by a fraction of its scale.
    """
    slack *= limit.scale
    return np.asarray(((values <= limit.upper + slack) & (values >= limit.lower - slack)).all(axis=(1, 3)))


def _bounds_between_nodes(reading: GoalMeasure, raw: Array) -> tuple[Floats, Floats]:
    """The two extremes, in either order, that the measure can reach between each pair of adjacent nodes."""
    error = _CHORD_ERROR * np.abs(np.diff(raw, 2)).max(axis=-1, keepdims=True)
    start, end = raw[..., :-1], raw[..., 1:]
    if not np.iscomplexobj(raw):
        return np.minimum(start, end) - error, np.maximum(start, end) + error
    # A complex wave can pass close to 0 between two nodes, so take the point of the chord nearest to 0.
    nearest = np.clip(np.nan_to_num(-(start / (end - start)).real), 0, 1)
    smallest = np.maximum(np.abs(start + nearest * (end - start)) - error, 0)
    largest = np.maximum(np.abs(start), np.abs(end)) + error
    return real_values(reading, smallest), real_values(reading, largest)
