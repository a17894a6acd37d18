"""Design for yield: moves a design to where the most parts meet every limit, by CMA-ES on a smoothed yield.

A plain count of passing parts is noisy and moves in steps, which suits no optimiser. So every design is
tested with the same Latin hypercube sample of deviations (common random numbers), and each part counts not
as 0 or 1, but as a logistic function of its worst excess over the limits.

`search/design_for_yield.py` connects this to a run's evaluator, which journals each design as a trial.
"""

from collections.abc import Callable

import numpy as np
from cmaes import CMA
from scipy.special import expit

from ...forward.core.spec import Floats
from .pass_fail import worst_excess
from .tolerances import Tolerances

# The samples and then the generations are cut down, within these bounds, to take about this long.
_SECONDS = 30.0
_MIN_SAMPLES, _MAX_SAMPLES, _MIN_GENERATIONS, _MAX_GENERATIONS = 32, 512, 8, 40


class Effort:
    """The `samples` for each design, the `population` and `generations` of CMA-ES, and its number of `runs`.

    They follow from the estimated cost of a solve and never from a clock, so that a search can be replayed.
    """

    def __init__(self, variables: int, solve_seconds: float) -> None:
        solves = _SECONDS / (2 * solve_seconds)  # The grid of SmoothedYield is about twice as dense.
        self.population = 6 + 2 * int(np.log2(variables + 1))
        self.samples = int(np.clip(solves / (self.population * _MAX_GENERATIONS), _MIN_SAMPLES, _MAX_SAMPLES))
        generations = solves / (self.population * self.samples)
        self.generations = int(np.clip(generations, _MIN_GENERATIONS, _MAX_GENERATIONS))
        self.runs = 2 if self.samples == _MAX_SAMPLES else 1


class SmoothedYield:
    """The mean of 1 / (1 + exp(excess / width)) over a fixed sample of parts, as a function of the design."""

    def __init__(self, tolerances: Tolerances, samples: int, rng: np.random.Generator) -> None:
        self._tolerances, self._deviations = tolerances, latin_hypercube(tolerances, samples, rng)
        # This yield is never reported, so a fixed grid will do. It is dense, since worst cases move.
        problem = tolerances.problem
        self._problem = problem.variant("fine", mean=2, worst=2 if problem.cost() < 1e-3 else 1.5)
        self._width = 1.0

    def __call__(self, point: Floats) -> tuple[float, float]:
        """The smoothed yield of a design, and the standard deviation of its parts' worst excess."""
        excess = worst_excess(self._problem.evaluate(self._tolerances.parts(point, self._deviations)))
        finite = excess[np.isfinite(excess)]
        return expit(-excess / self._width).mean(), finite.std() if len(finite) else 0.0

    def set_width(self, standard_deviation: float) -> None:
        self._width = smoothing_width(standard_deviation)


def latin_hypercube(tolerances: Tolerances, samples: int, rng: np.random.Generator) -> Floats:
    """Deviations of the shape (samples, tolerances), which cover each tolerance's distribution evenly."""
    strata = rng.random((samples, len(tolerances.each))).argsort(axis=0)
    return tolerances.deviations((strata + 0.5) / samples)


def smoothing_width(standard_deviation: float) -> float:
    """A tenth of the excess's standard deviation, so that few parts count as partial."""
    return 0.1 * standard_deviation or 1e-3


def minimise_by_cma(
    costs: Callable[[Floats], Floats], starts: Floats, sigma: float, effort: Effort, rng: np.random.Generator
) -> None:
    """Run CMA-ES in the unit cube from the best of `starts`, with the initial step size `sigma`.

    `costs` maps points of the shape (count, variables) to their costs, and is left to record the best ones.
    All starts are compared first, because the basin of the best nominal design may be a narrow one.
    """
    # The library needs two variables at least, so a single one is repeated.
    size, padded = starts.shape[1], max(starts.shape[1], 2)
    for start in starts[np.argsort(costs(starts), kind="stable")[: effort.runs]]:
        bounds, seed = np.tile([0.0, 1.0], (padded, 1)), int(rng.integers(2**31))
        cma = CMA(np.resize(start, padded), sigma, bounds, seed=seed, population_size=effort.population)
        for _ in range(effort.generations):
            points = np.array([cma.ask() for _ in range(effort.population)])
            cma.tell(list(zip(points, costs(points[:, :size]).tolist(), strict=True)))
