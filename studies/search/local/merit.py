"""The merit function: all goals as one smooth number, with its gradient and Gauss–Newton matrix.

It is the weighted sum of the objectives, plus quadratic penalties on the limits and the clearances. A worst
case over frequency is replaced by a p-norm, as in least-pth optimisation; the polish later makes it exact.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....forward.core.spec import Array, Floats
from ....objectives.goals.measures import TINY
from ....objectives.goals.objective import ObjectiveTerm
from ....objectives.goals.reductions import modulus_jacobian
from ....objectives.problem import Problem
from ....objectives.problem.evaluation import Evaluation
from ..numerics.descent import Quadratic
from ..scores import Feedback

# The p of the norm that stands for a worst case.
_NORM = 8
# In units of the limits' penalty: the weight of a broken clearance, and the cost of an unreliable solve.
_CLEARANCE_WEIGHT, _UNRELIABLE_COST = 100, 1e4
# The limits' penalty against objectives that are scaled to about 1. It holds a limit to within about 0.2%.
LIMIT_PENALTY = 300.0


class Scalarisation(NamedTuple):
    """How several objectives become one: a weighted sum, with a cap on each (the ε-constraint method).

    The caps apply to the objectives signed so that less is better. An excess over a cap is measured in units
    of `scales`.
    """

    weights: tuple[float, ...]
    caps: tuple[float, ...]
    scales: tuple[float, ...]

    @classmethod
    def plain(cls, problem: Problem) -> "Scalarisation":
        """The study's own weights, with no caps."""
        goals = problem.objectives
        return cls(tuple(goal.weight for goal in goals), (np.inf,) * len(goals), (1.0,) * len(goals))


def _gram(jacobian: Array, weights: Array) -> Floats:
    """Re(J W Jᴴ) for each design."""
    if np.iscomplexobj(jacobian):
        jacobian, weights = np.ascontiguousarray(jacobian).view(float), np.repeat(weights, 2, axis=1)
    return (jacobian * weights[:, None]) @ jacobian.swapaxes(1, 2)


def has_curvature(term: ObjectiveTerm) -> bool:
    """Whether the objective drives residuals towards zero, so that Gauss–Newton approximates its Hessian."""
    if term.form is None:
        return term.goal.reduce == "rms" and term.goal.sign > 0
    return term.form.rising == (term.goal.sign > 0) and (
        term.goal.reduce == "mean" or term.goal.is_worst_case or term.form.unit == ""
    )


def _smooth_objective(term: ObjectiveTerm, derivatives: bool) -> tuple[Floats, Floats | None, Floats | None]:
    """An objective's signed value, its gradient, and its Gauss–Newton matrix if it has one."""
    sign, form, value = term.goal.sign, term.form, term.goal.sign * term.value
    is_norm = term.goal.is_worst_case and term.samples.shape[1] > 1
    if form and is_norm:
        power, modulus = _NORM if has_curvature(term) else -_NORM, term.modulus + TINY
        extreme = (modulus.max(axis=1) if power > 0 else modulus.min(axis=1))[:, None]
        norm = extreme * np.mean((modulus / extreme) ** power, axis=1, keepdims=True) ** (1 / power)
        value = sign * form.of(norm[:, 0])
    if not derivatives:
        return value, None, None
    if form is None:
        weights = term.weights / (term.value[:, None] + TINY)
        return (
            value,
            sign * term.gradient,
            _gram(term.value_jacobian, weights) if has_curvature(term) else None,
        )
    # The derivative of the value by the modulus of each sample.
    if is_norm:
        by_modulus = sign * form.derivative(norm) * (modulus / norm) ** (power - 1) / modulus.shape[1]
    else:
        by_modulus = sign * term.sample_derivatives * form.derivative(term.modulus)
    assert term.jacobian is not None
    by_sample = by_modulus * term.samples.conj() / (term.modulus + TINY)
    gradient = (term.jacobian @ by_sample[..., None])[..., 0].real
    if not has_curvature(term):
        return value, gradient, None
    # Iteratively reweighted least squares: |z| lies below the parabola that touches it at the present z.
    weights = np.abs(by_modulus) / (term.modulus + 1e-3 * term.modulus.mean(axis=1, keepdims=True) + TINY)
    hessian = _gram(term.jacobian, weights)
    if is_norm:
        hessian += _gram(modulus_jacobian(term.samples, term.jacobian), (_NORM - 2.0) * weights)
    return value, gradient, hessian


@dataclass(frozen=True)
class Merit(Feedback):
    """objective / scale + penalty · Σ mean(max(0, excess + depth · aim)²), summed over the limits.

    `depth` is the share of each limit's margin aim by which a design should lie inside it. A row holds the
    value, which is infinite for a failed trial, then the gradient and the upper triangle of the Gauss–Newton
    matrix on the unit cube.
    """

    scalarisation: Scalarisation
    scale: float = 1.0
    penalty: float = 1.0
    depth: float = 1.0
    derivatives: bool = True

    def __call__(self, problem: Problem, points: Floats, evaluation: Evaluation) -> Floats:
        count, size = len(points), problem.space.size if self.derivatives else 0
        value, gradient, hessian = np.zeros(count), np.zeros((count, size)), np.zeros((count, size, size))

        def penalise(excess: Floats, jacobian: Floats | None, weight: float) -> None:
            broken = np.maximum(excess, 0)
            value[:] += weight * (broken**2).sum(axis=1)
            if jacobian is not None:
                gradient[:] += 2 * weight * (jacobian @ broken[..., None])[..., 0]
                hessian[:] += _gram(jacobian, 2 * weight * (excess > 0))

        for term, weight, cap, cap_scale in zip(evaluation.objectives, *self.scalarisation, strict=True):
            own_value, own_gradient, _ = own = _smooth_objective(term, self.derivatives)
            for total, part in zip((value, gradient, hessian), own, strict=True):
                if part is not None:
                    total += weight / self.scale * part
            if np.isfinite(cap):
                jacobian = None if own_gradient is None else own_gradient[..., None] / cap_scale
                penalise((own_value[:, None] - cap) / cap_scale, jacobian, self.penalty)
        for limit in evaluation.limits:
            excess = limit.excess + self.depth * limit.goal.target_margin
            penalise(excess, limit.excess_jacobian if size else None, self.penalty / excess.shape[1])
        if evaluation.gaps.size:
            penalise(evaluation.gaps, evaluation.gap_jacobian, _CLEARANCE_WEIGHT * self.penalty)

        width, upper = problem.space.width[:size], np.triu_indices(size)
        value += _UNRELIABLE_COST * self.penalty * evaluation.unreliable
        rows = np.column_stack([value, gradient * width, (hessian * np.outer(width, width))[:, *upper]])
        failed = ~(evaluation.solved & np.isfinite(rows).all(axis=1))
        rows[failed, 0], rows[failed, 1:] = np.inf, 0.0
        return rows

    @staticmethod
    def unpack(rows: Floats, size: int) -> Quadratic:
        index = np.zeros((size, size), dtype=int)
        index[np.triu_indices(size)] = np.arange(size * (size + 1) // 2)
        hessian = rows[:, size + 1 + np.maximum(index, index.T)]
        return Quadratic(rows[:, 0].copy(), rows[:, 1 : size + 1].copy(), hessian)


def merit_for(
    problem: Problem, scalarisation: Scalarisation, goals: Floats, derivatives: bool = True
) -> Merit:
    """A merit function whose objective is scaled by its spread over `goals`, a sample of trials' values."""
    if not problem.objectives:
        return Merit(scalarisation, derivatives=derivatives)
    factors = np.copysign(scalarisation.weights, [goal.factor for goal in problem.objectives])
    values = goals[:, [not goal.is_limit for goal in problem.goals]] @ factors
    values = values[np.isfinite(values)]
    scale = (np.median(np.abs(values - np.median(values))) or np.abs(values).max()) if len(values) else 0.0
    return Merit(scalarisation, float(scale) or 1.0, LIMIT_PENALTY, depth=0.2, derivatives=derivatives)
