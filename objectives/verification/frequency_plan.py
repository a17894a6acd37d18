"""Foresees the frequencies that a verdict will ask for, for a solver that costs the same for any sweep."""

import numpy as np

from ...forward.core.batch import FrequencyPlan
from ...forward.core.spec import Floats
from ..goals import adaptive
from ..problem import Problem

# The grid on which a verdict begins, so that its first question is answered exactly.
_INTERVALS = 256


def outlook(problem: Problem, state: str, sweep: Floats) -> FrequencyPlan:
    goals = [goal for goal in problem.goals if state in goal.spans and goal.reading.over == "frequency"]
    spans = dict.fromkeys(span for goal in goals if (span := goal.spans[state]))
    return FrequencyPlan(
        frozenset(goal.reading.source for goal in goals),
        np.unique(np.concatenate([sweep, *(span.points for span in spans)])),
        tuple(adaptive.subdivided(np.array(span.ends), _INTERVALS) for span in spans if span.is_band),
        problem.traits.settling,
    )
