"""Finds a start for a tunable ferrite filter, by fitting its characteristic function to Chebyshev's.

For a symmetric filter, K = Im(S11/S21) is nearly a polynomial in frequency. Unlike |S|, it has no plateau off
the passband, so it leads a fit towards the passband from far away. In each state, asinh(K/0.3) is fitted by
least squares to the same function of ε·Tₙ(Ω), at the n + 1 peaks of the ripple and on both skirts. Limits on
heat, loss and pressure enter as the logarithm of the factor by which they are exceeded.

The fit uses the coarse model, and whatever variables the study has, so it also serves a filter listed by
hand.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import Chebyshev

from ...forward.core.batch import Request
from ...forward.core.errors import SolverError
from ...forward.core.spec import Array, Floats
from ..errors import StudyError
from ..goals.goal import Goal
from ..goals.limit import Limit
from ..parsing.family import Family, Subfamily
from .mask import BAND_PASS, MAX_START_RIPPLE, Mask, read_mask

# The fit is linear in K up to about this value, which is a return loss of 11 dB, and logarithmic beyond.
_KNEE = 0.3
# The start aims at this share of the ripple that the mask allows.
_RIPPLE_AIM = 0.85
# The skirts are fitted at this prototype frequency. Real skirts are uneven, so they get a small weight.
_SKIRT, _SKIRT_WEIGHT = 3.0, 0.2
# The fits begin with every variable at these shares of its range.
_FIRST_GUESSES = (0.25, 0.1, 0.45, 0.7)
# A fit whose rms residual is below this is a filter of the right shape, so no further guess is needed.
_GOOD_FIT = 0.12
# A fit needs 10 to 30 evaluations. Centring takes far longer, so only the best fits become starts.
_MAX_EVALUATIONS, _MAX_STARTS = 40, 2
_UPPER_BOUNDED = ("cooling_loss", "heat_flux", "temperature_rise", "hot_spot", "pressure_drop")
# The step in the unit cube for differentiating the device's fields by the variables.
_STEP = 1e-6


def masks_by_state(goals: Sequence[Goal], states: Sequence[str]) -> dict[str, Mask]:
    """The mask of each of these states that has a passband. Raises the first fault if none has."""
    masks, faults = {}, []
    for state in states:
        own = [
            replace(goal, spans={s: span for s, span in goal.spans.items() if s == state}) for goal in goals
        ]
        try:
            masks[state] = read_mask(own, BAND_PASS)
        except StudyError as fault:
            faults.append(fault)
    if not masks:
        raise faults[0]
    return masks


class _Target(NamedTuple):
    """What one state is fitted to. The passband's frequencies lie between the first and the last one."""

    member: Subfamily
    frequency: Floats
    characteristic: Floats
    upper_bounds: Mapping[str, float]


def _target(member: Subfamily, mask: Mask, goals: Sequence[Goal], state: str, order: int) -> _Target:
    low, high = mask.edges
    omega = np.concatenate([[-_SKIRT], -np.cos(np.linspace(0, np.pi, order + 1)), [_SKIRT]])
    half = omega * (high - low) / 2
    ripple = min(_RIPPLE_AIM * mask.ripple_factor, MAX_START_RIPPLE)
    bounds = {
        goal.measure.source: goal.upper
        for goal in goals
        if isinstance(goal, Limit) and state in goal.spans and goal.measure.source in _UPPER_BOUNDED
        if 0 < goal.upper < np.inf
    }
    # The sign makes it positive below the passband.
    characteristic = ripple * Chebyshev.basis(order)(-omega)
    return _Target(member, half + np.sqrt(half**2 + low * high), characteristic, bounds)


class _CharacteristicFit:
    """The residuals of all states and their Jacobian, by the smooth variables in the unit cube."""

    def __init__(self, family: Family, targets: list[_Target]) -> None:
        self.space, self.targets = family.space, targets
        self.free = np.flatnonzero(family.space.smooth)
        self._base = family.space.to_cube(family.reference)
        self._last: tuple[bytes, Floats, Floats] | None = None
        # With every size at its smallest, all resonances lie above the passband.
        waves = self._solve(targets[0], np.zeros(len(self.free)))[0]
        self._sign = np.sign((waves["s11"] / waves["s21"]).imag[0])

    def cube(self, x: Floats) -> Floats:
        cube = np.tile(self._base, (*x.shape[:-1], 1))
        cube[..., self.free] = x
        return cube

    def _solve(self, target: _Target, x: Floats) -> tuple[dict[str, Array], dict[str, Array]]:
        """One state's measures, and their derivatives by x."""
        moved = np.vstack([x, x + _STEP * np.diag(np.where(x < 0.5, 1.0, -1.0))])
        batch = target.member.batch(self.space.to_points(self.cube(moved), relaxed=True))
        steps = (moved[1:] - x).sum(axis=1)
        by_x = {path: (values[1:] - values[0]) / steps for path, values in batch.values.items()}
        by_x = {path: row for path, row in by_x.items() if row.any()}
        measures = frozenset({"s11", "s21", *target.upper_bounds})
        request = Request(target.frequency, measures, tuple(by_x), None, "coarse")
        response = batch.device.solve_batch(batch.take(np.array([0])), request).row(0)
        chain = np.array(list(by_x.values()))
        return response.values, {name: response.derivatives[name] @ chain for name in measures}

    def _state_residuals(self, target: _Target, x: Floats) -> list[tuple[Floats, Floats]]:
        values, derivatives = self._solve(target, x)
        ratio = values["s11"] / values["s21"]
        found = self._sign * ratio.imag
        by_x = (
            self._sign
            * ((derivatives["s11"] - ratio[:, None] * derivatives["s21"]) / values["s21"][:, None]).imag
        )
        weights = np.pad(np.ones(len(found) - 2), 1, constant_values=_SKIRT_WEIGHT)
        error = np.arcsinh(found / _KNEE) - np.arcsinh(target.characteristic / _KNEE)
        parts = [(weights * error, by_x * (weights / np.hypot(found, _KNEE))[:, None])]
        for name, bound in target.upper_bounds.items():
            in_passband = slice(1, -1) if np.ndim(values[name]) else None
            value = np.fmax(values[name][in_passband], bound)
            is_exceeded = (value > bound)[:, None]
            parts.append(
                (
                    np.log(value / bound),
                    np.where(is_exceeded, derivatives[name][in_passband], 0) / value[:, None],
                )
            )
        return parts

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        """SciPy asks for the residuals and the Jacobian separately, so the last pair is kept."""
        if self._last is None or self._last[0] != x.tobytes():
            residuals, rows = zip(
                *(part for t in self.targets for part in self._state_residuals(t, x)), strict=True
            )
            self._last = x.tobytes(), np.concatenate(residuals), np.vstack(rows)
        return self._last[1:]


class FittedDesign(NamedTuple):
    """A point of the unit cube, and the rms residual of the fit there."""

    rms: float
    cube: Floats


def fit_filter(
    family: Family,
    goals: Sequence[Goal],
    masks: Mapping[str, Mask],
    start: Floats | None = None,
    factors: Mapping[str, float] | None = None,
) -> list[FittedDesign]:
    """Fit the filter to the masks and the goals' upper bounds, and return the best fits, best first.

    `start` takes the place of the first guesses. `factors` multiply some of the device's fields, by path.
    """
    from scipy.optimize import least_squares

    members, order = family.subfamilies(family.reference), len(family.device.at("plates"))
    assert not isinstance(members, str)
    targets = [_target(members[s].scaled(factors or {}), mask, goals, s, order) for s, mask in masks.items()]
    found = []
    # The user's ranges may hold designs that cannot be solved, which only the general search can step around.
    with suppress(SolverError, ValueError):
        fit = _CharacteristicFit(family, targets)
        guesses = [np.full(len(fit.free), share) for share in _FIRST_GUESSES]
        for guess in guesses if start is None else [start[fit.free]]:
            solved = least_squares(
                lambda x: fit(x)[0], guess, lambda x: fit(x)[1], (0, 1), ftol=1e-2, max_nfev=_MAX_EVALUATIONS
            )
            rms = np.sqrt(2 * solved.cost / sum(len(target.frequency) for target in targets))
            found.append(FittedDesign(rms, fit.cube(solved.x)))
            if rms < _GOOD_FIT:
                break
    return sorted(found, key=lambda each: each.rms)[:_MAX_STARTS]
