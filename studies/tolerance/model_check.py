"""Samples the parts on a fast model if the device has one, and keeps the result only if full solves agree.

A few of the sampled parts are solved on the model and on the solver. The model stands if their
difference is small, and too few parts lie that close to a limit for it to matter to the yield. Otherwise a
finer model is tried. If a few too many parts are still in doubt, the interval is widened by their share.
After that, the solver itself serves.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...forward.core.spec import Floats
from ...objectives.goals.goal import Goal
from ...objectives.goals.limit import Limit
from ...objectives.verification.verdict import Verdict
from ..execution.dispatch import Dispatcher
from .fast_model import ACCURACIES
from .monte_carlo import MonteCarlo
from .pass_fail import PASSED, UNSOLVED, has_known_excess
from .sensitivities import verified_values
from .tolerances import Tolerances

# The most by which the model may miss a goal's value, as a share of its limit or of the value.
_MAX_ERROR = 0.01
# Of N parts, at most this share of 1/√N may lie within the model's error of a limit. The yield is then off by
# a quarter of its interval's half-width at most. More parts than this do not tighten that any further.
_DOUBTFUL_SHARE, _MAX_COUNTED_PARTS = 0.5, 100_000
# Up to this share in doubt, a widened interval is still narrower than that of 100 full solves.
_MAX_DOUBTFUL = 0.05
_CHECKED_PARTS = 3


class Agreement(NamedTuple):
    """The largest `error` of a fast model on some parts, as a share of a limit or of an objective's value."""

    checked_parts: int
    error: float


class SampledParts(NamedTuple):
    """`estimate` is the `yield` entry of result.json, if any. `agreement` is None for full solves."""

    monte_carlo: MonteCarlo
    estimate: dict[str, Any] | None
    agreement: Agreement | None


def sample_parts(
    tolerances: Tolerances,
    point: Floats,
    verdict: Verdict,
    seed: int,
    samples: int | None,
    dispatcher: Dispatcher,
    will_plot: bool = False,
) -> SampledParts:
    """Estimate the yield of the design at `point`, on the fastest model that proves sound."""
    devices = tolerances.nominal.family.devices(point).values()
    has_yield = bool(tolerances.nominal.limits) and not any(device.no_verdict() for device in devices)
    begin = partial(MonteCarlo, tolerances, point, verdict, seed, dispatcher)

    def estimate_on(monte_carlo: MonteCarlo) -> dict[str, Any] | None:
        with dispatcher.phase("Sampling parts"):
            return monte_carlo.estimate_yield(samples, will_plot) if has_yield else None

    # A model cannot be confirmed by solves that do not converge themselves.
    accuracies = ACCURACIES if verdict.is_trusted else ()
    second_best = None
    for accuracy in accuracies:
        with dispatcher.phase("Building a fast model"):
            if not (monte_carlo := begin()).use_fast_model(accuracy, samples):
                break
        estimate = estimate_on(monte_carlo)
        with dispatcher.phase("Checking the fast model"):
            agreement, doubtful = _compare(monte_carlo, dispatcher)
        if not agreement.error <= _MAX_ERROR:
            continue
        if not estimate or doubtful <= _DOUBTFUL_SHARE / math.sqrt(
            min(estimate["samples"], _MAX_COUNTED_PARTS)
        ):
            return SampledParts(monte_carlo, estimate, agreement)
        if doubtful <= _MAX_DOUBTFUL:
            low, high = estimate["interval"]
            estimate["interval"] = max(low - doubtful, 0.0), min(high + doubtful, 1.0)
            second_best = SampledParts(monte_carlo, estimate, agreement)
    return second_best or SampledParts(monte_carlo := begin(), estimate_on(monte_carlo), None)


def _compare(monte_carlo: MonteCarlo, dispatcher: Dispatcher) -> tuple[Agreement, float]:
    """Compare the model with full solves. Also returns the share of parts within its error of a limit."""
    chosen = _telling_parts(monte_carlo.first_rows)
    points = monte_carlo.parts(max(chosen) + 1)[chosen]
    # The first part gets a verdict, which would find a resonance that the model lacks. The grid will do for
    # the others, at a third of the cost.
    fast, full = (
        np.vstack(
            [verified_values(problem, points[:1], dispatcher), problem.evaluate(points[1:]).goal_values]
        )
        for problem in (monte_carlo.problem, monte_carlo.full_problem)
    )
    goals, excess = monte_carlo.problem.goals, monte_carlo.first_rows[:, 1:]
    errors = np.array([_error(goal, fast[:, n], full[:, n]) for n, goal in enumerate(goals)])
    is_close = (np.abs(excess) < errors[[goal.is_limit for goal in goals]]) & has_known_excess(excess)
    return Agreement(len(chosen), float(errors.max())), int(is_close.any(axis=1).sum()) / max(len(excess), 1)


def _telling_parts(rows: Floats) -> list[int]:
    """The worst of the solved parts, the one that passes most narrowly, and random ones."""
    solved, passed = np.flatnonzero(rows[:, 0] != UNSOLVED), np.flatnonzero(rows[:, 0] == PASSED)
    if len(solved) < 2:
        return list(range(_CHECKED_PARTS))
    worst = rows[:, 1:].max(axis=1)
    highest = (int(among[worst[among].argmax()]) for among in (solved, passed) if len(among))
    return list(dict.fromkeys([*highest, int(solved[0]), int(solved[-1])]))[:_CHECKED_PARTS]


def _error(goal: Goal, fast: Floats, full: Floats) -> float:
    """The largest relative difference of a goal's values. It is NaN if only one of a pair has a value."""
    with np.errstate(all="ignore"):
        if isinstance(goal, Limit):
            fast_size, full_size = (goal.excess(values[:, None])[0].max(axis=1) for values in (fast, full))
            errors = np.abs(fast_size - full_size) / np.maximum(np.abs(full_size), 1)
        else:
            errors = np.abs(fast - full) / np.abs(full)
    return float(np.where((fast == full) | (np.isnan(fast) & np.isnan(full)), 0.0, errors).max())
