"""SciPy's optimisers."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from ....forward.spec import Floats
from ..ledger import Ledger
from ..local.descent import cleared
from ..local.merit import Focus, Merit, merit_for
from ..local.steps import polish_on_steps
from .restarts import from_each_start, scalar_objective

_DIFFERENCE = 1e-6
_UNBOUNDED = 10**9


def _cube_bounds(ledger: Ledger) -> list[tuple[float, float]]:
    return [(0.0, 1.0)] * ledger.space.size


def l_bfgs_b(ledger: Ledger) -> str:
    """Limits enter as a penalty, which is stiffened until they hold."""
    problem, size = ledger.problem, ledger.space.size
    sample = ledger.solve(cleared(problem, ledger.space.sample(ledger.rng, size + 2))).goals
    merit = merit_for(problem, Focus.plain(problem), sample, problem.differentiable)

    def value_and_gradient(cube: Floats, merit: Merit) -> tuple[float, Floats]:
        if merit.derivatives:
            row = ledger.solve(cube[None], merit, relaxed=True).feedback[0]
            value, gradient = row[0], row[1 : size + 1]
        else:
            steps = np.where(cube < 0.5, _DIFFERENCE, -_DIFFERENCE)
            values = ledger.solve(np.vstack([cube, cube + np.diag(steps)]), merit, relaxed=True).feedback[
                :, 0
            ]
            value = values[0]
            gradient = (values[1:] - value) / steps if np.isfinite(values).all() else 0 * steps
        return min(value, 1e12), gradient

    def search(cube: Floats) -> None:
        is_limited = problem.family.gap_names or problem.limits
        options = {"bounds": _cube_bounds(ledger), "options": {"ftol": 1e-12, "gtol": 1e-12}}
        for stiffness in (1, 100) if is_limited and problem.objectives else (1,):
            stiffer = replace(merit, penalty=merit.penalty * stiffness)
            cube = optimize.minimize(value_and_gradient, cube, (stiffer,), "L-BFGS-B", True, **options).x
        if ledger.space.stepped:
            polish_on_steps(ledger, cube, merit.focus, steps=1)

    return from_each_start(ledger, search)


def slsqp(ledger: Ledger) -> str:
    return from_each_start(ledger, lambda start: polish_on_steps(ledger, start, Focus.plain(ledger.problem)))


def nelder_mead(ledger: Ledger) -> str:
    def search(start: Floats) -> None:
        simplex = np.vstack([start, start + np.diag(np.where(start < 0.5, 0.2, -0.2))])
        options = {"initial_simplex": simplex, "xatol": 1e-7, "fatol": 1e-10, "adaptive": len(start) > 2}
        bounds = _cube_bounds(ledger)
        optimize.minimize(scalar_objective(ledger), start, (), "Nelder-Mead", bounds=bounds, options=options)

    return from_each_start(ledger, search)


def differential_evolution(ledger: Ledger) -> str:
    start = next(iter(ledger.starts()), None)
    while True:
        optimize.differential_evolution(
            lambda columns: ledger.solve(columns.T).penalised(),
            _cube_bounds(ledger),
            maxiter=_UNBOUNDED,
            tol=1e-6,
            atol=1e-12,
            rng=ledger.rng,
            polish=False,
            updating="deferred",
            vectorized=True,
            x0=start,
        )
        start = None


def dual_annealing(ledger: Ledger) -> str:
    start = next(iter(ledger.starts()), None)
    while True:
        optimize.dual_annealing(scalar_objective(ledger), _cube_bounds(ledger), rng=ledger.rng, x0=start)
        start = None
