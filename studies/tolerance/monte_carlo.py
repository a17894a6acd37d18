"""Monte Carlo yield: the share of randomly sampled parts that meet every limit.

The yield comes with a Wilson score interval. If it is poor, the same parts give the factor by which all
tolerances would have to shrink. The responses of the first parts show the spread in the report.

The parts may be solved on a fast model of the design, which `model_check` then compares with full solves.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...forward.core.spec import Floats
from ...objectives.problem import Problem
from ...objectives.verification.curves import solve_curves
from ...objectives.verification.frequency_sweep import Sweep
from ...objectives.verification.verdict import Verdict
from ..execution.dispatch import Dispatcher
from ..execution.executors import LostTask
from .fast_model import fast_model, fewest_panels
from .pass_fail import PASSED, UNSOLVED, PassFailCheck
from .tolerances import Tolerances

# The default number of samples is chosen to take about this long to solve, within these bounds.
_YIELD_SECONDS, _MIN_DEFAULT_SAMPLES, _MAX_DEFAULT_SAMPLES = 15.0, 100, 10_000
# A verdict whose panels differ in width by this ratio has found a sharp resonance. That moves from part to
# part, and locating it takes about four more calls of the solver, of 1 ms each.
_RESONANT_RATIO, _RESONANCE_SECONDS = 64, 4e-3
# Parts are sampled in blocks of this many, to bound the memory.
_BLOCK_SIZE = 50_000
# The 97.5% quantile of the standard normal distribution.
_Z_95 = 1.959964
# This many parts are solved again with tighter tolerances, which gives a yield of 90% to within 0.7%.
_MAX_TIGHTENED_PARTS = 2000
# The round factors on the tolerances that are tried, from 0.9 down to 0.01.
_FACTORS = [
    step / power
    for power in (10, 100)
    for step in (9, 8, 7, 6, 5, 4.5, 4, 3.5, 3, 2.5, 2, 1.75, 1.5, 1.25, 1)
]
# Solves that only explain the yield are not begun if they would take longer than this.
_AFFORDABLE_SECONDS = 20.0
# The first factor that reaches the wanted yield is within about a quarter of the largest that does. Up to
# _MAX_ROUNDS are spent on finding the largest, but only if _SPARE_ROUNDS of them would be affordable.
_MAX_ROUNDS, _SPARE_ROUNDS = 3, 5
# The report plots as many parts as can be solved in this time, within these bounds.
_PLOT_SECONDS, _MIN_PLOTTED, _MAX_PLOTTED = 3.0, 16, 100


class MonteCarlo:
    """The sampled parts of one design. Call `estimate_yield` first, since the other methods reuse its parts.

    The random numbers are independent of the search's, so a design for yield is not judged on the samples
    for which it was optimised.
    """

    def __init__(
        self, tolerances: Tolerances, point: Floats, verdict: Verdict, seed: int, dispatcher: Dispatcher
    ) -> None:
        self._tolerances, self._point, self._verdict = tolerances, point, verdict
        self._seed, self._dispatcher = seed, dispatcher
        self.full_problem = tolerances.problem.variant("fine", extra=verdict.critical)
        self._check = PassFailCheck(self.full_problem, verdict.edges, verdict.error_estimate)
        self._accuracy: float | None = None
        self.first_rows = np.empty((0, 1 + len(self.full_problem.limits)))
        self._sweeps: list[Sweep] = []

    @property
    def problem(self) -> Problem:
        """The problem on which the parts are solved: the fast model's, if one is in use."""
        return self._check.problem

    def parts(self, count: int) -> Floats:
        """The first `count` parts, but at most one block, as points of `problem`."""
        return self._tolerances.parts(self._point, next(self._deviations(count)))

    def use_fast_model(self, accuracy: float, samples: int | None) -> bool:
        """Solve the parts on a model with this error in S. Returns False if the device offers none."""
        centre, *ends = self._tolerances.centre_and_ends(self._point)
        parts = np.vstack([ends, self.parts(samples or _MAX_DEFAULT_SAMPLES)])
        if model := fast_model(self.full_problem, centre, parts, accuracy):
            edges, noise = fewest_panels(model.problem, centre, self._verdict)
            self._check, self._accuracy = PassFailCheck(model.problem, edges, noise), accuracy
        return model is not None

    def estimate_yield(self, samples: int | None, will_plot: bool) -> dict[str, Any]:
        """The `yield` entry of result.json: the share of parts that pass, and that break each limit.

        Without `samples`, their number suits the solver's cost. Set `will_plot` if `responses` is to follow.
        """
        samples, limits = samples or self._default_samples(), self.full_problem.limits
        is_opaque = self.full_problem.traits.is_opaque
        check = replace(self._check, checks_every_limit=self._is_affordable(samples))
        outcomes, broken = np.zeros(3, dtype=int), np.zeros(len(limits), dtype=int)
        for block, deviations in enumerate(self._deviations(samples)):
            # The user's own solver is not run again for a plot, so its first sweeps are kept.
            kept = _MAX_PLOTTED if will_plot and is_opaque and block == 0 else 0
            with_sweeps = self._solve(check, deviations[:kept], keep_sweeps=True)
            rows = np.vstack([with_sweeps, self._solve(check, deviations[kept:])])
            if block == 0:
                self.first_rows = rows
            outcomes += np.bincount(rows[:, 0].astype(int), minlength=3)
            broken += (rows[:, 1:] > 0).sum(axis=0)
        return _yield_entry(int(outcomes[PASSED]), samples) | {
            "unsolved": int(outcomes[UNSOLVED]),
            "failures": {limit.name: int(n) / samples for limit, n in zip(limits, broken, strict=True)},
            "has_all_failures": check.checks_every_limit or is_opaque or len(limits) == 1,
        }

    def tighter_tolerances(self, wanted: float) -> dict[str, Any] | None:
        """The `yield.tighter` entry: a factor on all tolerances that gives the `wanted` yield.

        Each part's excesses are interpolated linearly between the factors solved so far. At first those are
        0 (the nominal design) and 1. If it is affordable, the parts are then solved at the factor found, and
        the interpolation is repeated. Returns None if even a factor of 0.01 is not enough.
        """
        first_rows = self.first_rows[:_MAX_TIGHTENED_PARTS]
        count, check = len(first_rows), replace(self._check, checks_every_limit=False)
        # Aim one standard error higher, because the factor is chosen on the samples that then test it.
        needed = min(math.ceil(count * wanted + math.sqrt(count * wanted * (1 - wanted))), count)
        solved = {0.0: np.tile(check.row_of(self._verdict), (count, 1)), 1.0: first_rows}
        factor, deviations = _largest_factor(solved, needed), next(self._deviations(count))
        if factor and not self._is_affordable(count):
            return {"factor": factor, "is_solved": False}
        while factor and factor not in solved:
            solved[factor] = self._solve(check, factor * deviations)
            confirmed = max(each for each, rows in solved.items() if _count_passed(rows) >= needed)
            is_out_of_rounds = len(solved) - 2 >= _MAX_ROUNDS
            if confirmed and (is_out_of_rounds or not self._is_affordable(_SPARE_ROUNDS * count)):
                factor = confirmed
            else:
                # A failure between the grid's frequencies has no excess to interpolate, so the estimates may
                # fall too slowly. After the last round, each factor is at most half the smallest so far.
                ceiling = min(solved.keys() - {0.0}) / 2 if is_out_of_rounds else 1.0
                factor = _largest_factor(solved, needed, ceiling)
        if not factor:
            return None
        return {"factor": factor, "is_solved": True, **_yield_entry(_count_passed(solved[factor]), count)}

    def responses(self, frequency: Floats) -> list[Sweep]:
        """The responses of the first parts at these frequencies, for the report's plot of the spread."""
        if self.full_problem.traits.is_opaque or not len(frequency):
            return self._sweeps
        problem, points = self.full_problem, self.parts(_MAX_PLOTTED)
        if self._accuracy:
            # The plot reaches beyond the goals' bands, so it needs a model of its own.
            centre = self._tolerances.centre_and_ends(self._point)[0]
            model = fast_model(problem, centre, points, self._accuracy, frequency)
            problem = model.problem if model else problem
        seconds = problem.family.device.cost(len(frequency), "fine") * len(problem.grids)
        chunks = self._dispatcher.chunks(points[: max(int(_PLOT_SECONDS / seconds), _MIN_PLOTTED)], seconds)
        tasks = [partial(solve_curves, problem, chunk, frequency) for chunk in chunks]
        solved = sorted(self._dispatcher.run(tasks), key=lambda pair: pair[0])
        return [sweep for _, sweeps in solved if not isinstance(sweeps, LostTask) for sweep in sweeps]

    def _default_samples(self) -> int:
        widths = map(np.diff, self._verdict.edges.values())
        is_resonant = any(_RESONANT_RATIO * each.min() < each.max() for each in widths)
        if self._accuracy and not is_resonant:
            return _MAX_DEFAULT_SAMPLES
        seconds = self._check.cost() + (_RESONANCE_SECONDS if is_resonant else 0)
        return int(np.clip(round(_YIELD_SECONDS / seconds, -2), _MIN_DEFAULT_SAMPLES, _MAX_DEFAULT_SAMPLES))

    def _is_affordable(self, parts: int) -> bool:
        return not self.full_problem.traits.is_costly and parts * self._check.cost() < _AFFORDABLE_SECONDS

    def _deviations(self, count: int) -> Iterator[Floats]:
        """The deviations of the first `count` parts, in blocks. Every call gives the same parts."""
        rng = np.random.default_rng([self._seed, 1])
        for start in range(0, count, _BLOCK_SIZE):
            uniform = rng.random((min(_BLOCK_SIZE, count - start), len(self._tolerances.each)))
            yield self._tolerances.deviations(uniform)

    def _solve(self, check: PassFailCheck, deviations: Floats, keep_sweeps: bool = False) -> Floats:
        """The check's rows for the parts with these deviations. A part whose process died is UNSOLVED."""
        work = partial(check.verify_each, with_sweeps=True) if keep_sweeps else check
        rows = self._dispatcher.map_rows(work, self._tolerances.parts(self._point, deviations), check.cost())
        if keep_sweeps:
            self._sweeps += [row[1] for row in rows if not isinstance(row, LostTask) and row[1]]
            rows = [row if isinstance(row, LostTask) else row[0] for row in rows]
        unsolved = check.row_of(None)
        return np.reshape(
            [unsolved if isinstance(row, LostTask) else row for row in rows], (-1, len(unsolved))
        )


def wilson_interval(passed: int, total: int) -> tuple[float, float]:
    """The 95% Wilson score interval of the proportion passed / total."""
    centre = (passed + _Z_95**2 / 2) / (total + _Z_95**2)
    half = _Z_95 * math.sqrt(passed * (total - passed) / total + _Z_95**2 / 4) / (total + _Z_95**2)
    return max(centre - half, 0.0) if passed else 0.0, min(centre + half, 1.0) if passed < total else 1.0


def _yield_entry(passed: int, samples: int) -> dict[str, Any]:
    return {"value": passed / samples, "interval": wilson_interval(passed, samples), "samples": samples}


def _count_passed(rows: Floats) -> int:
    return int((rows[:, 0] == PASSED).sum())


def _largest_factor(solved: Mapping[float, Floats], needed: int, ceiling: float = 1.0) -> float:
    """The largest round factor up to `ceiling` at which `needed` parts are predicted to pass, or else 0.

    `solved` holds the rows of a PassFailCheck for each factor at which the parts have been solved.
    """

    def excesses(factor: float) -> Floats:
        outcome, excess = solved[factor][:, :1], solved[factor][:, 1:]
        # A part that did not pass but has no positive excess, such as an unsolved one, counts as far out.
        is_unexplained = (outcome != PASSED) & ~(excess > 0).any(axis=1, keepdims=True)
        return np.where(is_unexplained, 1.0, np.nan_to_num(excess))

    for factor in (factor for factor in _FACTORS if factor <= ceiling):
        below, above = max(f for f in solved if f < factor), min(f for f in solved if f >= factor)
        weight = (factor - below) / (above - below)
        if ((1 - weight) * excesses(below) + weight * excesses(above) <= 0).all(axis=1).sum() >= needed:
            return factor
    return 0.0
