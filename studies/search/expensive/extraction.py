"""Finds the coarse design that responds as a real solve did."""

import math
from dataclasses import dataclass

import numpy as np

from ....forward.core.spec import Complexes, Floats
from .alignment import Alignment
from .coarse import CoarseModel
from .tuning import SLOW

# Squared; a fit this close is exact.
_EXACT = 1e-8


@dataclass(frozen=True)
class Fit:
    """The real curves are `turn` × (the coarse ones at `cube` + `residual`). `misfit` is its rms."""

    cube: Floats
    turn: Complexes
    residual: Complexes
    misfit: float
    cost: float


class Extraction:
    """Fits one solve. Along directions that the response does not show, the fit stays at `expected`."""

    def __init__(self, coarse: CoarseModel, alignment: Alignment, real: Complexes, expected: Floats) -> None:
        self.coarse, self.alignment, self.real = coarse, alignment, alignment.curve(real)
        self.expected, self.moved = np.clip(expected, *coarse.box), coarse.problem.moved
        self.weights = alignment.weights

    def nearest(self) -> Fit:
        return self._descend(self.expected)

    def best(self, rng: np.random.Generator) -> Fit | None:
        fits = [self.nearest()]
        for attempt in range(1 + SLOW.fit_starts):
            best = min(fits, key=lambda fit: fit.cost)
            if best.misfit < SLOW.good_fit or sum(fit.cost < best.cost + 0.02 for fit in fits) > 2:
                break
            start = self._shifted() if attempt == 0 else (best.cube if attempt % 2 else self.expected).copy()
            start[self.moved] += bool(attempt) * SLOW.start_spread * rng.standard_normal(len(self.moved))
            fits.append(self._descend(np.clip(start, *self.coarse.box)))
        best = min(fits, key=lambda fit: fit.cost)
        return best if math.isfinite(best.cost) else None

    def _fit(self, cube: Floats, samples: Complexes, phases: Floats) -> Fit:
        turn = self.alignment.turn(phases)
        residual = self.real * turn.conj() - self.alignment.curve(samples)
        misfit = float(np.linalg.norm(self.weights * residual))
        cost = math.log(misfit**2 + _EXACT) + SLOW.stiffness * float(np.sum((cube - self.expected) ** 2))
        return Fit(cube, turn, residual, *(np.nan_to_num([misfit, cost], nan=np.inf, posinf=np.inf)))

    def _descend(self, cube: Floats) -> Fit:
        """Levenberg–Marquardt over the design and the phases."""
        alignment, moved, (samples, slopes_at) = self.alignment, self.moved, self.coarse(cube)
        phases = alignment.best_phases(self.real, np.nan_to_num(alignment.curve(samples)))
        fit, damping = self._fit(cube, samples, phases), 1e-3
        for _ in range(SLOW.fit_steps if self.weights.any() and math.isfinite(fit.cost) else 0):
            jacobian = np.nan_to_num(alignment.curve_slopes(samples, slopes_at())[moved])
            jacobian = np.vstack([jacobian, 1j * alignment.basis * alignment.curve(samples)]) * self.weights
            pull = SLOW.stiffness * (fit.misfit**2 + _EXACT) * (np.arange(len(jacobian)) < len(moved))
            normal = (jacobian @ jacobian.conj().T).real + np.diag(pull + 1e-12)
            downhill = (jacobian.conj() @ (self.weights * fit.residual)).real
            downhill -= pull * np.concatenate([(fit.cube - self.expected)[moved], phases])
            before = fit
            while fit is before and damping < 1e3:
                step = np.linalg.solve(normal + damping * np.diag(np.diag(normal)), downhill)
                cube = fit.cube.copy()
                cube[moved] = np.clip(cube[moved] + step[: len(moved)], *self.coarse.box[:, moved])
                response = self.coarse(cube)
                tried = self._fit(cube, response[0], phases + step[len(moved) :])
                if tried.cost < fit.cost:
                    fit, phases, (samples, slopes_at) = tried, phases + step[len(moved) :], response
                damping *= 8 if fit is before else 0.2
            if before.cost - fit.cost < SLOW.fit_tolerance:
                break
        return fit

    def _shifted(self) -> Floats:
        """The best design along the move that shifts the whole response in frequency.

        Passbands that do not overlap give a local fit no slope to follow.
        """
        alignment, moved, (samples, slopes_at) = self.alignment, self.moved, self.coarse(self.expected)
        curve = np.nan_to_num(alignment.curve(samples))
        drift, weights = alignment.drift(curve)
        jacobian = np.nan_to_num(alignment.curve_slopes(samples, slopes_at())[moved])
        jacobian = np.vstack([jacobian, 1j * alignment.basis * curve]) * weights
        normal = (jacobian @ jacobian.conj().T).real
        normal += np.diag(SLOW.shift_damping * np.diag(normal) + 1e-12)
        direction = np.zeros(len(self.expected))
        direction[moved] = np.linalg.solve(normal, (jacobian.conj() @ (weights * drift)).real)[: len(moved)]
        # Finer near the middle, where a narrow filter's shift lies.
        along = np.sinh(np.linspace(-2, 2, SLOW.shifts)) / np.sinh(2) * SLOW.overreach
        direction /= np.abs(direction).max() or 1.0
        cube = np.clip(self.expected + along[:, None] * direction, *self.coarse.box)
        misses = alignment.size(alignment.curve(self.coarse.samples(cube))) - alignment.size(self.real)
        return cube[np.nan_to_num(np.linalg.norm(misses * self.weights, axis=1), nan=np.inf).argmin()]
