"""A smooth stand-in for the goals, with its gradient and Gauss–Newton curvature on the unit cube."""

from dataclasses import dataclass

import numpy as np

from ....forward.core.spec import Array, Floats
from ....objectives.goals.measures import TINY
from ....objectives.goals.objective import ObjectiveTerm
from ....objectives.goals.reductions import modulus_jacobian
from ....objectives.problem import Problem
from ....objectives.problem.evaluation import Evaluation
from ..scores import Feedback

# A worst case is descended as this norm of its samples, and finished exactly by the polish.
_NORM = 8
_UNRELIABLE = 1e4


@dataclass(frozen=True)
class Scalarisation:
    """How the objectives combine, in their order: `weights`, and `caps` on their signed values.

    `scales` holds the size against which each one's excess over its cap is measured.
    """

    weights: tuple[float, ...]
    caps: tuple[float, ...]
    scales: tuple[float, ...]

    @classmethod
    def plain(cls, problem: Problem) -> "Scalarisation":
        goals = problem.objectives
        return cls(tuple(goal.weight for goal in goals), (np.inf,) * len(goals), (1.0,) * len(goals))


def _gram(jacobian: Array, weights: Array) -> Floats:
    """Re(J W Jᴴ) for each design."""
    if np.iscomplexobj(jacobian):
        jacobian, weights = np.ascontiguousarray(jacobian).view(float), np.repeat(weights, 2, axis=1)
    return (jacobian * weights[:, None]) @ jacobian.swapaxes(1, 2)


def has_curvature(term: ObjectiveTerm) -> bool:
    """Whether the goal drives residuals towards zero, so that their Jacobian gives its curvature."""
    if term.form is None:
        return term.goal.reduce == "rms" and term.goal.sign > 0
    return term.form.rising == (term.goal.sign > 0) and (
        term.goal.reduce == "mean" or term.goal.is_worst_case or term.form.unit == ""
    )


def _smooth(term: ObjectiveTerm, derivatives: bool) -> tuple[Floats, Floats | None, Floats | None]:
    """An objective's signed value, gradient and curvature; the last is None where it is unknown."""
    sign, form = term.goal.sign, term.form
    if form and term.goal.is_worst_case and term.samples.shape[1] > 1:
        power = _NORM if has_curvature(term) else -_NORM
        modulus = term.modulus + TINY
        extreme = (modulus.max(axis=1) if power > 0 else modulus.min(axis=1))[:, None]
        norm = extreme * np.mean((modulus / extreme) ** power, axis=1, keepdims=True) ** (1 / power)
        pull = sign * form.slope(norm) * (modulus / norm) ** (power - 1) / modulus.shape[1]
        value, stiffness = sign * form.of(norm[:, 0]), _NORM - 2.0
    elif not derivatives:
        return sign * term.value, None, None
    elif form:
        value, pull, stiffness = sign * term.value, sign * term.shares * form.slope(term.modulus), 0.0
    else:
        weights = term.weights / (term.value[:, None] + TINY)
        curvature = _gram(term.value_jacobian, weights) if has_curvature(term) else None
        return sign * term.value, sign * term.gradient, curvature
    if not derivatives:
        return value, None, None
    assert term.jacobian is not None
    gradient = (term.jacobian @ (pull * term.samples.conj() / (term.modulus + TINY))[..., None])[..., 0].real
    if not has_curvature(term):
        return value, gradient, None
    # Reweighted least squares: |z| lies below the parabola that touches it at the present z.
    weights = np.abs(pull) / (term.modulus + 1e-3 * term.modulus.mean(axis=1, keepdims=True) + TINY)
    curvature = _gram(term.jacobian, weights)
    if stiffness:
        curvature += _gram(modulus_jacobian(term.samples, term.jacobian), stiffness * weights)
    return value, gradient, curvature


@dataclass(frozen=True)
class Merit(Feedback):
    """objective/scale + penalty·Σ mean(max(0, excess + depth·aim)²). Rows: value, gradient, curvature.

    `depth` is the share of each limit's margin to aim for. A trial that failed has an infinite value.
    """

    scalarisation: Scalarisation
    scale: float = 1.0
    penalty: float = 1.0
    depth: float = 1.0
    derivatives: bool = True

    def __call__(self, problem: Problem, points: Floats, evaluation: Evaluation) -> Floats:
        count, size = len(points), problem.space.size * self.derivatives
        value, gradient, curvature = np.zeros(count), np.zeros((count, size)), np.zeros((count, size, size))

        def penalise(excess: Floats, jacobian: Floats | None, weight: float) -> None:
            broken = np.maximum(excess, 0)
            value[:] += weight * (broken**2).sum(axis=1)
            if jacobian is not None:
                gradient[:] += 2 * weight * (jacobian @ broken[..., None])[..., 0]
                curvature[:] += _gram(jacobian, 2 * weight * (excess > 0))

        for term, weight, cap, scale in zip(
            evaluation.objectives, *vars(self.scalarisation).values(), strict=True
        ):
            own, slope, bend = _smooth(term, self.derivatives)
            value += weight / self.scale * own
            if slope is not None:
                gradient += weight / self.scale * slope
            if bend is not None:
                curvature += weight / self.scale * bend
            if np.isfinite(cap):
                jacobian = None if slope is None else slope[..., None] / scale
                penalise((own[:, None] - cap) / scale, jacobian, self.penalty)
        for limit in evaluation.limits:
            excess = limit.excess + self.depth * limit.goal.margin_aim
            penalise(
                excess, limit.excess_jacobian if self.derivatives else None, self.penalty / excess.shape[1]
            )
        if evaluation.gaps.size:
            penalise(evaluation.gaps, evaluation.gap_jacobian, 100 * self.penalty)

        width = problem.space.width[:size]
        upper = np.triu_indices(size)
        rows = np.column_stack([value, gradient * width, (curvature * np.outer(width, width))[:, *upper]])
        rows[:, 0] += _UNRELIABLE * self.penalty * evaluation.unreliable
        broken = ~(evaluation.solved & np.isfinite(rows).all(axis=1))
        rows[broken] = 0.0
        rows[broken, 0] = np.inf
        return rows

    @staticmethod
    def unpack(rows: Floats, size: int) -> tuple[Floats, Floats, Floats]:
        index = np.zeros((size, size), dtype=int)
        index[np.triu_indices(size)] = np.arange(size * (size + 1) // 2)
        return rows[:, 0].copy(), rows[:, 1 : size + 1].copy(), rows[:, size + 1 + np.maximum(index, index.T)]


def merit_for(
    problem: Problem, scalarisation: Scalarisation, goals: Floats, derivatives: bool = True
) -> Merit:
    """A merit in which limits outweigh objectives of the size seen in the sampled `goals`."""
    if not problem.objectives:
        return Merit(scalarisation, derivatives=derivatives)
    factors = np.copysign(scalarisation.weights, [goal.factor for goal in problem.objectives])
    values = goals[:, [not goal.is_limit for goal in problem.goals]] @ factors
    values = values[np.isfinite(values)]
    scale = (np.median(np.abs(values - np.median(values))) or np.abs(values).max()) if len(values) else 0.0
    return Merit(scalarisation, float(scale) or 1.0, penalty=300.0, depth=0.2, derivatives=derivatives)
