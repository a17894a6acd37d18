"""SciPy's optimisers as search methods. Each works on the unit cube."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import optimize

from ....forward.core.spec import Floats
from ..evaluator import Evaluator
from ..local.descent import separate_parts
from ..local.merit import Merit, Scalarisation, merit_for
from ..local.polish import polish_on_steps
from ..numerics.program import difference_steps
from ..stopping import StopReason
from .common import from_each_start, scalar_objective

# The edge of Nelder–Mead's first simplex, as a share of each range.
_SIMPLEX_SIZE = 0.2


def _cube_bounds(evaluator: Evaluator) -> list[tuple[float, float]]:
    return [(0.0, 1.0)] * evaluator.space.size


def l_bfgs_b(evaluator: Evaluator) -> StopReason:
    """Minimise the merit function. If limits oppose an objective, minimise again with a stiffer penalty."""
    problem, size = evaluator.problem, evaluator.space.size
    sample = evaluator.solve(separate_parts(problem, evaluator.space.sample(evaluator.rng, size + 2))).goals
    merit = merit_for(problem, Scalarisation.plain(problem), sample, problem.differentiable)

    def value_and_gradient(cube: Floats, merit: Merit) -> tuple[float, Floats]:
        if merit.derivatives:
            row = evaluator.solve(cube[None], merit, relaxed=True).feedback[0]
            return min(row[0], 1e12), row[1 : size + 1]
        steps = difference_steps(cube)
        values = evaluator.solve(np.vstack([cube, cube + np.diag(steps)]), merit, relaxed=True).feedback[:, 0]
        return min(values[0], 1e12), (values[1:] - values[0]) / steps if np.isfinite(
            values
        ).all() else 0 * steps

    def search(cube: Floats) -> None:
        is_limited = problem.family.gap_names or problem.limits
        options = {"bounds": _cube_bounds(evaluator), "options": {"ftol": 1e-12, "gtol": 1e-12}}
        for stiffness in (1, 100) if is_limited and problem.objectives else (1,):
            stiffer = replace(merit, penalty=merit.penalty * stiffness)
            cube = optimize.minimize(value_and_gradient, cube, (stiffer,), "L-BFGS-B", jac=True, **options).x
        if evaluator.space.stepped:
            polish_on_steps(evaluator, cube, merit.scalarisation, steps=1)

    return from_each_start(evaluator, search)


def slsqp(evaluator: Evaluator) -> StopReason:
    return from_each_start(
        evaluator, lambda start: polish_on_steps(evaluator, start, Scalarisation.plain(evaluator.problem))
    )


def nelder_mead(evaluator: Evaluator) -> StopReason:
    def search(start: Floats) -> None:
        simplex = np.vstack([start, start + np.diag(difference_steps(start, _SIMPLEX_SIZE))])
        options = {"initial_simplex": simplex, "xatol": 1e-7, "fatol": 1e-10, "adaptive": len(start) > 2}
        optimize.minimize(
            scalar_objective(evaluator),
            start,
            method="Nelder-Mead",
            bounds=_cube_bounds(evaluator),
            options=options,
        )

    return from_each_start(evaluator, search)


def _with_restarts(evaluator: Evaluator, optimiser: Callable[..., object]) -> StopReason:
    """Run a global optimiser again and again until the budget is spent. Only its first run gets the start."""
    start = next(iter(evaluator.starts()), None)
    while True:
        optimiser(_cube_bounds(evaluator), rng=evaluator.rng, x0=start)
        start = None


def differential_evolution(evaluator: Evaluator) -> StopReason:
    optimiser = partial(
        optimize.differential_evolution,
        lambda columns: evaluator.solve(columns.T).penalised(),
        maxiter=10**9,
        tol=1e-6,
        atol=1e-12,
        polish=False,
        updating="deferred",
        vectorized=True,
    )
    return _with_restarts(evaluator, optimiser)


def dual_annealing(evaluator: Evaluator) -> StopReason:
    return _with_restarts(evaluator, partial(optimize.dual_annealing, scalar_objective(evaluator)))
