"""Sequential quadratic programming (SciPy's SLSQP) for problems whose goals are worst cases.

The maximum of several functions is not smooth, so it is put in epigraph form: a further variable t is
minimised, subject to every one of the functions being at most t.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy.optimize import minimize

from ....forward.core.spec import Array, Floats
from .program import Model, NonlinearProgram, Rank

# SLSQP's first step has a length of about 1. The variables are scaled so that it is this long in the cube.
_FIRST_STEP = 0.05
# Keeps a solution just inside the hard constraints, which SLSQP meets only to its tolerance.
_HARD_BACKOFF = 1e-8
# A margin is widened until the rank's excess is below the first number, and to no finer tolerance than the
# second.
_FULL_MARGIN, _MARGIN_TOLERANCE = -0.99, 1e-4

_Phase = Literal["objective", "violation", "margin"]


def sqp(
    program: NonlinearProgram,
    model: Model,
    start: Floats,
    free: Array,
    box: Floats,
    steps: int,
    tolerance: float,
) -> tuple[Floats, Rank]:
    """Move the `free` variables within `box`, and return the best point that was evaluated and its rank.

    The objectives are minimised. If there are none, the margin to the limits is maximised. If the limits
    cannot be met, the worst violation is minimised. Each of these phases takes up to `steps` iterations.
    """
    solver, has_limits = _Solver(program, model, start, free, box), len(program.aims) > 0
    if program.objectives:
        solver.minimise("objective", steps, tolerance)
    if has_limits and solver.rank.violation > 0:
        solver.minimise("violation", steps, tolerance)
        if program.objectives and solver.rank.violation == 0:
            solver.minimise("objective", steps, tolerance)
    if not program.objectives and solver.rank.violation == 0 and solver.rank.excess > _FULL_MARGIN:
        solver.minimise("margin", steps, max(tolerance, _MARGIN_TOLERANCE))
    return solver.best, solver.rank


class _Solver:
    """Runs SLSQP from the best point so far. SLSQP's own end point may be worse, and is ignored."""

    def __init__(
        self, program: NonlinearProgram, model: Model, start: Floats, free: Array, box: Floats
    ) -> None:
        self.program, self.model, self.free, self.box = program, model, free, box
        self._at_best = self._at_latest = start.tobytes(), model(start)
        self.best, self.rank = start, program.rank(self._at_best[1][0])

    def _evaluate(self, point: Floats) -> tuple[Floats, Callable[[], Floats]]:
        """Call the model, unless the point is the best or the latest, for which SLSQP asks repeatedly."""
        for key, known in (self._at_best, self._at_latest):
            if key == point.tobytes():
                return known
        self._at_latest = point.tobytes(), (found := self.model(point))
        if (rank := self.program.rank(found[0])) < self.rank:
            self.best, self.rank, self._at_best = point, rank, self._at_latest
        return found

    def _epigraph(
        self, phase: _Phase, values: Floats, jacobian: Floats
    ) -> tuple[Floats, Floats, Floats, Floats, list[tuple[float, float]]]:
        """Return (scale, offset, lift, cost, bounds) of the problem that a phase solves:

        minimise cost @ t, subject to scale * f + offset <= lift @ t, with t within its bounds.
        """
        program, limits, count = self.program, self.program.limits, len(values)
        scale, offset = np.ones(count), np.zeros(count)
        offset[limits.stop :] = _HARD_BACKOFF
        if phase != "objective":
            # A single t bounds all limits, in units of the margin aimed for or of the present violation.
            lift = np.zeros((count, 1))
            lift[limits, 0] = program.aims if phase == "margin" else np.clip(values[limits].max(), 0.05, 1e3)
            return scale, offset, lift, np.ones(1), [(-1.0, np.inf)]
        offset[limits] = np.minimum(program.backoff, program.aims / 2)
        lift, cost, bounds = np.zeros((count, len(program.objectives))), np.array(program.weights, float), []
        for column, block in enumerate(program.objectives):
            # Each objective is scaled to change by about 1 over the first step.
            unit = max(np.abs(jacobian[block]).max() * _FIRST_STEP, 0.01 * abs(values[block].max())) or 1.0
            scale[block], lift[block, column] = 1 / unit, 1.0
            cost[column] *= unit
            bounds.append((-np.inf, program.caps[column] * (1 / unit)))
        return scale, offset, lift, cost / (cost.sum() or 1.0), bounds

    def minimise(self, phase: _Phase, steps: int, tolerance: float) -> None:
        """SLSQP's unknowns x are the scaled moves of the free variables, then the epigraph variables t."""
        origin, free, size = self.best, self.free, int(self.free.sum())
        values, jacobian_at = self._evaluate(origin)
        if not np.isfinite(values).all():
            return
        *by_function, cost, t_bounds = self._epigraph(phase, values, np.nan_to_num(jacobian_at()[:, free]))
        rows = slice(0 if phase == "objective" else self.program.limits.start, None)
        scale, offset, lift = (array[rows] for array in by_function)

        def evaluate(x: Floats) -> tuple[Floats, Callable[[], Floats]]:
            point = origin.copy()
            point[free] = np.clip(origin[free] + _FIRST_STEP * x[:size], *self.box[:, free])
            return self._evaluate(point)

        def slack(x: Floats) -> Floats:
            found = lift @ x[size:] - scale * evaluate(x)[0][rows] - offset
            return np.nan_to_num(found, nan=-1e6, posinf=1e6, neginf=-1e6)

        def slack_jacobian(x: Floats) -> Floats:
            found = np.nan_to_num(evaluate(x)[1]()[rows][:, free], posinf=0, neginf=0)
            return np.hstack([-_FIRST_STEP * scale[:, None] * found, lift])

        with np.errstate(divide="ignore", invalid="ignore"):
            first_t = np.where(lift > 0, (scale * values[rows] + offset)[:, None] / lift, -np.inf).max(axis=0)
        gradient = np.concatenate([np.zeros(size), cost])
        minimize(
            lambda x: (gradient @ x, gradient),
            np.concatenate([np.zeros(size), np.clip(first_t, *np.array(t_bounds).T)]),
            jac=True,
            method="SLSQP",
            bounds=[*((self.box - origin)[:, free].T / _FIRST_STEP), *t_bounds],
            constraints={"type": "ineq", "fun": slack, "jac": slack_jacobian},
            options={"maxiter": steps, "ftol": tolerance},
        )
