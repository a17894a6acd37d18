"""Whether each of many built parts meets every limit, with worst cases as sound as a verdict's.

A limit that a part breaks on the search's grid is settled at once. For the others the parts are solved on the
nominal design's panels, together, and each goes on only in those that hide a resonance or come near a limit.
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
from ...objectives.goals.measures import Reading, real_values
from ...objectives.goals.observation import observe
from ...objectives.goals.probe import wave_readings, waves_in
from ...objectives.problem import Problem
from ...objectives.problem.evaluation import Evaluation
from ...objectives.problem.problem import Frequencies
from ...objectives.verification.sweep import Sweep
from ...objectives.verification.verdict import Verdict, verify

PASSED, FAILED, UNSOLVED = 0, 1, 2

# What one call of a vectorised solver costs, in seconds; parts share a call while it wastes less than this.
_CALL_SECONDS = 1e-3
# A parabola leaves its chord by an eighth of its second difference; twice that covers the higher terms.
_SAG = 0.25
# A part this close to a limit, as a share of it, is on it.
_ON_THE_LIMIT = 1e-9


@dataclass(frozen=True)
class PartJudge:
    """`problem` describes the parts as built; `edges` and `error_estimate` are the nominal verdict's.

    Unless it `tallies`, it leaves a part alone once that has broken one limit.
    """

    problem: Problem
    edges: Frequencies
    error_estimate: float
    tallies: bool = True

    def cost(self) -> float:
        """Rough seconds for a part that passes without further panels."""
        device = self.problem.family.device
        return self.problem.cost() + sum(
            device.cost(adaptive_sweep.STEPS * len(e), "fine") for e in self.edges.values()
        )

    def __call__(self, points: Floats) -> Floats:
        """For each part: PASSED, FAILED or UNSOLVED, then each limit's excess, above 0 if it is broken."""
        if self.problem.traits.is_opaque:
            return np.array([self.verified(point)[0] for point in points])
        evaluation = self.problem.evaluate(points)
        outcome = np.where(worst_excess(evaluation) <= 0, PASSED, FAILED)
        outcome[list(evaluation.failures)] = UNSOLVED
        excess = np.where(evaluation.solved, _excesses(evaluation), np.nan)
        for (index, state), edges in self.edges.items():
            if isinstance(goal := self.problem.goals[index], Limit):
                own = excess[sum(each.is_limit for each in self.problem.goals[:index])]
                is_open = (outcome == PASSED) | (self.tallies & (outcome == FAILED) & (own <= 0))
                found = self._refined(goal, state, points, is_open, edges)
                own[found == FAILED] = _ON_THE_LIMIT
                outcome = np.where(outcome == PASSED, found, outcome)
        return np.column_stack([outcome, *excess])

    def verified(self, point: Floats, with_sweep: bool = False) -> tuple[Floats, Sweep | None]:
        """One part's row, from a verdict of its own."""
        try:
            verdict = verify(self.problem, point, for_result=with_sweep)
        except (SolverError, StudyError):
            return np.array([UNSOLVED, *[np.nan] * len(self.problem.limits)]), None
        outcome = PASSED if all(goal.met for goal in verdict.goals) else FAILED
        return np.array([outcome, *excesses_in(verdict, self.problem)]), verdict.sweep

    def _refined(self, goal: Limit, state: str, points: Floats, is_open: Array, edges: Floats) -> Array:
        """The outcome in one limit's band of the parts that are open; PASSED for the others."""
        outcome = np.full(len(points), PASSED)
        for group in self.problem.family.groups(points):
            members = self.problem.family.members(points[group[0]])
            if len(rows := group[is_open[group]]) and not isinstance(members, str):
                with np.errstate(all="ignore"):
                    self._settle(goal, members[state].batch(points), rows, edges, outcome)
        return outcome

    def _settle(self, goal: Limit, batch: Batch[Device], rows: Array, edges: Floats, outcome: Array) -> None:
        """Mark in `outcome` those of the rows that break the limit anywhere in its band."""
        waiting = [(rows, edges[:-1], edges[1:], np.ones((len(rows), len(edges) - 1), dtype=bool), 0)]
        while waiting:
            rows, low, high, wanted, depth = waiting.pop()
            rows, wanted = rows[is_open := wanted.any(axis=1) & (outcome[rows] == PASSED)], wanted[is_open]
            low, high, wanted = low[used := wanted.any(axis=0)], high[used], wanted[:, used]
            if not len(rows):
                continue
            spare = adaptive_sweep.STEPS * round(len(low) - wanted.sum() / len(rows))
            if len(rows) * (batch.device.cost(spare, "fine") - batch.device.cost(0, "fine")) > _CALL_SECONDS:
                halves = np.array_split(np.argsort(wanted @ low / wanted.sum(axis=1), kind="stable"), 2)
                waiting += [(rows[half], low, high, wanted[half], depth) for half in halves]
                continue
            nodes = adaptive_sweep.panel_nodes(low, high)
            outcome[rows], doubtful = self._panels(goal, batch.take(rows), nodes)
            if depth < self.problem.traits.refinements:
                quarters = nodes[:, :-1:2].ravel(), nodes[:, 2::2].ravel()
                waiting.append((rows, *quarters, np.repeat(doubtful & wanted, 4, axis=1), depth + 1))

    def _panels(self, goal: Limit, batch: Batch[Device], nodes: Floats) -> tuple[Array, Array]:
        """Each part's outcome at the nodes, and the panels in which the nodes do not decide it."""
        frequency, back = np.unique(nodes, return_inverse=True)
        reading, back = goal.reading, back.reshape(nodes.shape)
        solution = observe(batch, [reading, *wave_readings(batch.device)], frequency, None, "fine")
        if len(solution.failures) == batch.size:
            return np.full(batch.size, UNSOLVED), np.zeros((batch.size, len(nodes)), dtype=bool)
        raw = np.moveaxis(reading.pick(solution.values[reading.key]), 2, 1)[:, :, back]
        holds = _holds(goal, real_values(reading, raw), ROUNDING).all(axis=1)
        if solution.unreliable is not None:
            holds &= ~solution.unreliable.any(axis=1)
        outcome = np.where(holds, PASSED, FAILED)
        outcome[list(solution.failures)] = UNSOLVED

        waves = {n: w[:, back] for n, w in waves_in(solution.values, (batch.size, len(frequency))).items()}
        floor = adaptive_sweep.noise_floor(self.error_estimate, self.problem.traits)
        is_clear = np.logical_and(*(_holds(goal, v, _ON_THE_LIMIT) for v in _reach(reading, raw)))
        return outcome, (adaptive_sweep.pieces_needed(waves, nodes, floor) > 1) | (
            ~is_clear & adaptive_sweep.is_divisible(nodes)
        )


def _excesses(evaluation: Evaluation) -> Floats:
    """By limit and part."""
    with np.errstate(all="ignore"):
        excess = [term.excess.max(axis=1) - ROUNDING for term in evaluation.limits]
    return np.reshape(excess, (len(excess), len(evaluation.solved)))


def worst_excess(evaluation: Evaluation) -> Floats:
    """At most 0 where a part meets every limit on the grid. Clearances bind the design, not the part."""
    worst = _excesses(evaluation).max(axis=0, initial=-1.0)
    return np.where(evaluation.solved & ~evaluation.unreliable, worst, np.inf)


def excesses_in(verdict: Verdict, problem: Problem) -> list[float]:
    """Of each limit: above 0 exactly where the verdict does not count it as met."""
    found = []
    for goal, result in zip(problem.goals, verdict.goals, strict=True):
        if isinstance(goal, Limit):
            with np.errstate(all="ignore"):
                excess = float(goal.excess(np.array([result.value], dtype=float))[0].max())
            found.append(np.fmin(excess, 0.0) if result.met else np.fmax(excess, _ON_THE_LIMIT))
    return found


def _holds(goal: Limit, values: Floats, slack: float) -> Array:
    """By part and panel, from values as (parts, entries, panels, nodes)."""
    slack *= goal.scale
    return np.asarray(((values <= goal.upper + slack) & (values >= goal.lower - slack)).all(axis=(1, 3)))


def _reach(reading: Reading, raw: Array) -> tuple[Floats, Floats]:
    """The two ends of the range that the measure can take between each pair of nodes."""
    sag = _SAG * np.abs(np.diff(raw, 2)).max(axis=-1, keepdims=True)
    start, end = raw[..., :-1], raw[..., 1:]
    if not np.iscomplexobj(raw):
        return np.minimum(start, end) - sag, np.maximum(start, end) + sag
    # A wave can pass close by 0 between two nodes, so its least is that of the chord.
    along = np.clip(np.nan_to_num(-(start / (end - start)).real), 0, 1)
    least = np.maximum(np.abs(start + along * (end - start)) - sag, 0)
    return real_values(reading, least), real_values(reading, np.maximum(np.abs(start), np.abs(end)) + sag)
