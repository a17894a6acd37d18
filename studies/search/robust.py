"""Design for yield: moves a design to where most of the parts built from it meet every limit."""

import numpy as np
from cmaes import CMA
from scipy.special import expit

from ...forward.spec import Floats
from ...objectives.evaluation import Evaluation
from ...objectives.problem import Problem
from ...objectives.tolerances import Scatter
from ..tolerance import as_built, worst_excess
from .leaders import Trial, trial_at
from .ledger import Ledger, Stop
from .scores import Digest

_SECONDS = 30.0
_GENERATIONS = 40


class _Passing(Digest):
    """Rows: the share of one fixed set of draws that passes, smoothed over `softness`; the excess's
    spread.
    """

    def __init__(self, scatter: Scatter, deviations: Floats, softness: float) -> None:
        self.scatter, self.deviations, self.softness = scatter, deviations, softness
        self.built, self.solves = as_built(scatter, density=2), len(deviations) + 1

    def __call__(self, problem: Problem, points: Floats, evaluation: Evaluation) -> Floats:
        rows = np.zeros((len(points), 2))
        for row in np.flatnonzero(evaluation.feasible):
            excess = worst_excess(self.built, self.scatter.built(points[row], self.deviations))
            finite = excess[np.isfinite(excess)]
            rows[row] = expit(-excess / self.softness).mean(), finite.std() if len(finite) else 0.0
        return rows


def maximise_yield(ledger: Ledger, scatter: Scatter, starts: list[Trial]) -> list[Trial]:
    """The trials of highest yield that themselves meet every limit, best first."""
    space = ledger.space
    population = 6 + 2 * int(np.log2(space.size + 1))
    affordable = _SECONDS / (2 * ledger.problem.cost())
    draws = int(np.clip(affordable / (population * _GENERATIONS), 32, 512))
    generations = int(np.clip(affordable / (population * draws), 8, _GENERATIONS))
    strata = ledger.rng.random((draws, len(scatter.tolerances))).argsort(axis=0)
    deviations = scatter.deviations((strata + 0.5) / draws)
    found: list[tuple[float, Trial]] = []

    def costs(cube: Floats, digest: _Passing) -> Floats:
        first = ledger.trials + 1
        cube = space.snapped(np.clip(cube, 0, 1))
        scores = ledger.solve(cube, digest)
        cost = np.where(scores.violation <= 0, -scores.digest[:, 0], np.minimum(scores.violation, 1e9))
        found.extend(
            (cost[row], trial_at(scores, row, first + row, cube))
            for row in np.flatnonzero(scores.violation <= 0)
        )
        return cost

    try:
        cube = np.array([trial.cube for trial in starts])
        spread = ledger.solve(cube[:1], _Passing(scatter, deviations, 1.0)).digest[0, 1]
        digest = _Passing(scatter, deviations, 0.1 * spread or 1e-3)
        # Basins differ in how steep they are, so the most tolerant need not be the nominal best.
        for start in cube[np.argsort(costs(cube, digest), kind="stable")[: 2 if draws == 512 else 1]]:
            width = max(space.size, 2)
            step = max(
                [
                    0.01,
                    *(
                        space.cube_step(column) / 2
                        for column in np.flatnonzero(space.smooth & ~space.continuous)
                    ),
                ]
            )
            bounds = np.tile([0.0, 1.0], (width, 1))
            strategy = CMA(
                np.resize(start, width),
                step,
                bounds,
                seed=int(ledger.rng.integers(2**31)),
                population_size=population,
            )
            for _ in range(generations):
                asked = np.array([strategy.ask() for _ in range(population)])
                strategy.tell(list(zip(asked, costs(asked[:, : space.size], digest).tolist(), strict=True)))
    except Stop:
        pass
    return [trial for _, trial in sorted(found, key=lambda entry: (round(entry[0], 6), entry[1].rank))[:5]]
