"""Parameter extraction: finds the coarse design that responds as a real solve did.

It fits the coarse design and the feed lines' phases by the Levenberg–Marquardt method. The cost is the
logarithm of the squared misfit, plus a penalty that holds the design near the expected one along directions
that the response does not show. If the fit is poor, it starts again from a frequency-shifted design, and then
from random ones.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....forward.core.spec import Complexes, Floats
from .coarse import OVERREACH, CoarseModel
from .deembedding import Deembedding

# With an rms misfit below this, no other start would do much better.
GOOD_FIT = 0.02
# A fit whose squared misfit is below this counts as exact.
_EXACT = 1e-8
# The weight of the squared distance from the expected design. A move of 0.1 must lower the cost by 0.03.
_PENALTY = 3.0
# Levenberg–Marquardt usually ends within ten steps. Its tolerance applies to the logarithmic cost.
_MAX_STEPS, _TOLERANCE = 25, 2e-3
# The number of random starts, and their standard deviation, which is about the error of a fair coarse model.
_RANDOM_STARTS, _START_SPREAD = 5, 0.08
# So many frequency shifts are scanned. The damping confines a shift to the variables that cause one.
_SHIFTS, _SHIFT_DAMPING = 41, 0.003


class Extracted(NamedTuple):
    """The real curves equal `phasors` × (the coarse curves at `cube` + `residual`).

    `misfit` is the weighted rms of the residual. `cost` is the logarithm of its square plus the penalty. Both
    are infinite if the coarse model failed.
    """

    cube: Floats
    phasors: Complexes
    residual: Complexes
    misfit: float
    cost: float


class ParameterExtraction:
    """Fits the coarse model to the samples of one real solve. `expected` is the likeliest coarse design."""

    def __init__(
        self, coarse: CoarseModel, deembedding: Deembedding, real: Complexes, expected: Floats
    ) -> None:
        self.coarse, self.deembedding, self.real = coarse, deembedding, deembedding.curves(real)
        self.expected, self.moved = np.clip(expected, *coarse.box), coarse.problem.moved

    def multistart(self, rng: np.random.Generator) -> Extracted:
        """Try further starts until a fit is good, or three of them reach the same cost."""
        fits = [best := self.fit()]
        for attempt in range(1 + _RANDOM_STARTS):
            if best.misfit < GOOD_FIT or sum(fit.cost < best.cost + 0.02 for fit in fits) > 2:
                break
            move = np.zeros(len(self.expected))
            move[self.moved] = _START_SPREAD * rng.standard_normal(len(self.moved))
            origin = best.cube if attempt % 2 else self.expected
            fits.append(self.fit(np.clip(origin + move, *self.coarse.box) if attempt else self._best_shift()))
            best = min(fits, key=lambda fit: fit.cost)
        return best

    def _compare(self, cube: Floats, samples: Complexes, phases: Floats) -> Extracted:
        phasors = np.exp(1j * phases @ self.deembedding.basis)
        residual = self.real * phasors.conj() - self.deembedding.curves(samples)
        misfit = float(np.linalg.norm(self.deembedding.weights * residual))
        cost = math.log(misfit**2 + _EXACT) + _PENALTY * float(np.sum((cube - self.expected) ** 2))
        return Extracted(cube, phasors, residual, *np.nan_to_num([misfit, cost], nan=np.inf, posinf=np.inf))

    def _jacobian(self, samples: Complexes, jacobian_at: Callable[[], Complexes]) -> Complexes:
        """The derivatives of the coarse curves by the moved variables, then by the phase coefficients."""
        by_design = self.deembedding.curve_jacobian(samples, jacobian_at())[self.moved]
        return np.nan_to_num(
            np.vstack([by_design, 1j * self.deembedding.basis * self.deembedding.curves(samples)])
        )

    def fit(self, start: Floats | None = None) -> Extracted:
        """Levenberg–Marquardt over the design and the phases, from `start` or else the expected design."""
        cube = self.expected if start is None else start
        weights, moved, response = self.deembedding.weights, self.moved, self.coarse(cube)
        phases = self.deembedding.best_phases(self.real, np.nan_to_num(self.deembedding.curves(response[0])))
        fit, damping = self._compare(cube, response[0], phases), 1e-3
        if not weights.any() or math.isinf(fit.cost):
            return fit
        for _ in range(_MAX_STEPS):
            jacobian = self._jacobian(*response) * weights
            # Differentiating the logarithm leaves the penalty weighted by the present squared misfit.
            penalty = np.where(np.arange(len(jacobian)) < len(moved), _PENALTY * (fit.misfit**2 + _EXACT), 0)
            normal = (jacobian @ jacobian.conj().T).real + np.diag(penalty + 1e-12)
            downhill = (jacobian.conj() @ (weights * fit.residual)).real
            downhill -= penalty * np.concatenate([(fit.cube - self.expected)[moved], phases])
            before = fit
            while fit is before and damping < 1e3:
                step = np.linalg.solve(normal + damping * np.diag(np.diag(normal)), downhill)
                cube = fit.cube.copy()
                cube[moved] = np.clip(cube[moved] + step[: len(moved)], *self.coarse.box[:, moved])
                new_response, new_phases = self.coarse(cube), phases + step[len(moved) :]
                if (tried := self._compare(cube, new_response[0], new_phases)).cost < fit.cost:
                    fit, phases, response = tried, new_phases, new_response
                damping *= 8 if fit is before else 0.2
            if before.cost - fit.cost < _TOLERANCE:
                break
        return fit

    def _best_shift(self) -> Floats:
        """The best design along the direction that shifts the whole response in frequency.

        If the two passbands do not overlap, a local fit has no gradient to follow, but this scan finds them.
        """
        deembedding, moved, response = self.deembedding, self.moved, self.coarse(self.expected)
        by_frequency, weights = deembedding.frequency_derivative(
            np.nan_to_num(deembedding.curves(response[0]))
        )
        jacobian = self._jacobian(*response) * weights
        normal = (jacobian @ jacobian.conj().T).real
        normal += np.diag(_SHIFT_DAMPING * np.diag(normal) + 1e-12)
        direction = np.zeros(len(self.expected))
        direction[moved] = np.linalg.solve(normal, (jacobian.conj() @ (weights * by_frequency)).real)[
            : len(moved)
        ]
        # The scan is finest near the middle, where a narrow filter's shift lies.
        distances = np.sinh(np.linspace(-2, 2, _SHIFTS)) / np.sinh(2) * OVERREACH
        direction /= np.abs(direction).max() or 1.0
        cube = np.clip(self.expected + distances[:, None] * direction, *self.coarse.box)
        errors = deembedding.levels(deembedding.curves(self.coarse.samples(cube))) - deembedding.levels(
            self.real
        )
        return cube[np.nan_to_num(np.linalg.norm(errors * deembedding.weights, axis=1), nan=np.inf).argmin()]
