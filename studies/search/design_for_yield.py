"""Design for yield: moves a design to where most of the parts built from it meet every limit."""

from contextlib import suppress

import numpy as np
from cmaes import CMA
from scipy.special import expit

from ...forward.core.spec import Floats
from ...objectives.problem import Problem
from ...objectives.problem.evaluation import Evaluation
from ..tolerance.pass_fail import worst_excess
from ..tolerance.tolerances import Tolerances
from .evaluator import Evaluator
from .ranking import Trial, trial_at
from .scores import Feedback
from .stopping import Stop
from .verifier import Verifier

_SECONDS = 30.0
_GENERATIONS = 40


class _Passing(Feedback):
    """Rows: the share of a fixed set of draws that passes, smoothed over `softness`; the excess's spread."""

    def __init__(self, tolerances: Tolerances, deviations: Floats, softness: float) -> None:
        self.tolerances, self.deviations, self.softness = tolerances, deviations, softness
        problem = tolerances.problem
        # This only steers, so a fixed grid will do: dense, for worst cases that move.
        self.built = problem.variant("fine", mean=2, worst=2 if problem.cost() < 1e-3 else 1.5)
        self.solves = len(deviations) + 1

    def __call__(self, problem: Problem, points: Floats, evaluation: Evaluation) -> Floats:
        rows = np.zeros((len(points), 2))
        for row in np.flatnonzero(evaluation.feasible):
            excess = worst_excess(self.built.evaluate(self.tolerances.built(points[row], self.deviations)))
            finite = excess[np.isfinite(excess)]
            rows[row] = expit(-excess / self.softness).mean(), finite.std() if len(finite) else 0.0
        return rows


def design_for_yield(verifier: Verifier, tolerances: Tolerances) -> None:
    if (chosen := verifier.chosen) and chosen.verdict.met:
        others = [trial for trial in verifier.evaluator.ranking.contenders() if trial.violation <= 0]
        found = map(
            verifier.verify, _most_tolerant(verifier.evaluator, tolerances, [chosen.trial, *others[:12]])
        )
        verifier.preferred = next((each for each in found if each and each.verdict.met), chosen)


def _most_tolerant(evaluator: Evaluator, tolerances: Tolerances, starts: list[Trial]) -> list[Trial]:
    """The trials of highest yield that themselves meet every limit, best first."""
    space = evaluator.space
    population = 6 + 2 * int(np.log2(space.size + 1))
    affordable = _SECONDS / (2 * evaluator.problem.cost())
    draws = int(np.clip(affordable / (population * _GENERATIONS), 32, 512))
    generations = int(np.clip(affordable / (population * draws), 8, _GENERATIONS))
    strata = evaluator.rng.random((draws, len(tolerances.each))).argsort(axis=0)
    deviations = tolerances.deviations((strata + 0.5) / draws)
    found: list[tuple[float, Trial]] = []

    def costs(cube: Floats, feedback: _Passing) -> Floats:
        first = evaluator.log.trials + 1
        cube = space.snapped(np.clip(cube, 0, 1))
        scores = evaluator.solve(cube, feedback)
        cost = np.where(scores.violation <= 0, -scores.feedback[:, 0], np.minimum(scores.violation, 1e9))
        for row in np.flatnonzero(scores.violation <= 0):
            found.append((cost[row], trial_at(scores, row, first + row, cube)))
        return cost

    with suppress(Stop):
        cube = np.array([trial.cube for trial in starts])
        spread = evaluator.solve(cube[:1], _Passing(tolerances, deviations, 1.0)).feedback[0, 1]
        feedback = _Passing(tolerances, deviations, 0.1 * spread or 1e-3)
        # Basins differ in how steep they are, so the most tolerant need not be the nominal best.
        for start in cube[np.argsort(costs(cube, feedback), kind="stable")[: 2 if draws == 512 else 1]]:
            width, step = max(space.size, 2), space.cube_steps()[space.stepped].max(initial=0.02) / 2
            bounds, seed = np.tile([0.0, 1.0], (width, 1)), int(evaluator.rng.integers(2**31))
            strategy = CMA(np.resize(start, width), step, bounds, seed=seed, population_size=population)
            for _ in range(generations):
                asked = np.array([strategy.ask() for _ in range(population)])
                strategy.tell(list(zip(asked, costs(asked[:, : space.size], feedback).tolist(), strict=True)))
    return [trial for _, trial in sorted(found, key=lambda entry: (round(entry[0], 6), entry[1].rank))[:5]]
