"""SciPy's optimisers."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from ....forward.core.spec import Floats
from ..evaluator import Evaluator
from ..local.descent import cleared
from ..local.merit import Merit, Scalarisation, merit_for
from ..local.steps import polish_on_steps
from ..stopping import StopReason
from .restarts import from_each_start, scalar_objective

_DIFFERENCE = 1e-6
_UNBOUNDED = 10**9


def _cube_bounds(evaluator: Evaluator) -> list[tuple[float, float]]:
    return [(0.0, 1.0)] * evaluator.space.size


def l_bfgs_b(evaluator: Evaluator) -> StopReason:
    """Limits enter as a penalty, which is stiffened until they hold."""
    problem, size = evaluator.problem, evaluator.space.size
    sample = evaluator.solve(cleared(problem, evaluator.space.sample(evaluator.rng, size + 2))).goals
    merit = merit_for(problem, Scalarisation.plain(problem), sample, problem.differentiable)

    def value_and_gradient(cube: Floats, merit: Merit) -> tuple[float, Floats]:
        if merit.derivatives:
            row = evaluator.solve(cube[None], merit, relaxed=True).feedback[0]
            value, gradient = row[0], row[1 : size + 1]
        else:
            steps = np.where(cube < 0.5, _DIFFERENCE, -_DIFFERENCE)
            values = evaluator.solve(np.vstack([cube, cube + np.diag(steps)]), merit, relaxed=True).feedback[
                :, 0
            ]
            value = values[0]
            gradient = (values[1:] - value) / steps if np.isfinite(values).all() else 0 * steps
        return min(value, 1e12), gradient

    def search(cube: Floats) -> None:
        is_limited = problem.family.gap_names or problem.limits
        options = {"bounds": _cube_bounds(evaluator), "options": {"ftol": 1e-12, "gtol": 1e-12}}
        for stiffness in (1, 100) if is_limited and problem.objectives else (1,):
            stiffer = replace(merit, penalty=merit.penalty * stiffness)
            cube = optimize.minimize(value_and_gradient, cube, (stiffer,), "L-BFGS-B", True, **options).x
        if evaluator.space.stepped:
            polish_on_steps(evaluator, cube, merit.scalarisation, steps=1)

    return from_each_start(evaluator, search)


def slsqp(evaluator: Evaluator) -> StopReason:
    return from_each_start(
        evaluator, lambda start: polish_on_steps(evaluator, start, Scalarisation.plain(evaluator.problem))
    )


def nelder_mead(evaluator: Evaluator) -> StopReason:
    def search(start: Floats) -> None:
        simplex = np.vstack([start, start + np.diag(np.where(start < 0.5, 0.2, -0.2))])
        options = {"initial_simplex": simplex, "xatol": 1e-7, "fatol": 1e-10, "adaptive": len(start) > 2}
        bounds = _cube_bounds(evaluator)
        optimize.minimize(
            scalar_objective(evaluator), start, (), "Nelder-Mead", bounds=bounds, options=options
        )

    return from_each_start(evaluator, search)


def differential_evolution(evaluator: Evaluator) -> StopReason:
    start = next(iter(evaluator.starts()), None)
    while True:
        optimize.differential_evolution(
            lambda columns: evaluator.solve(columns.T).penalised(),
            _cube_bounds(evaluator),
            maxiter=_UNBOUNDED,
            tol=1e-6,
            atol=1e-12,
            rng=evaluator.rng,
            polish=False,
            updating="deferred",
            vectorized=True,
            x0=start,
        )
        start = None


def dual_annealing(evaluator: Evaluator) -> StopReason:
    start = next(iter(evaluator.starts()), None)
    while True:
        optimize.dual_annealing(
            scalar_objective(evaluator), _cube_bounds(evaluator), rng=evaluator.rng, x0=start
        )
        start = None
