"""De-embeds the feed lines, so that a coarse response can be compared with a real one.

The two models may have different reference planes. Each complex S parameter therefore gets a free phase that
is quadratic in frequency, as the phase of a length of waveguide nearly is. An S parameter that either model
gives only as a magnitude is compared as a magnitude.
"""

import numpy as np

from ....forward.core.spec import Array, Complexes, Floats
from ....objectives.goals.match import MatchObjective
from ....objectives.problem import Problem

# A solver's noise may hide a transmission below this magnitude.
_NOISE_FLOOR = 2e-3
# Feed delays are scanned in steps of this many radians over the sweep, and for up to this many steps, which
# is about a hundred wavelengths of line.
_DELAY_STEP, _MAX_DELAYS = 0.4, 1500


class Deembedding:
    """Describes a vector of samples, in which a curve is the samples of one goal in one state.

    weights: make every curve count equally. Samples that belong to no curve over frequency have weight 0.
    targets: what a `match` goal has subtracted from its samples, and 0 for any other goal.
    basis: of shape (phase coefficients, samples), with three coefficients for each complex S parameter.
    """

    def __init__(self, problem: Problem, real: Complexes, coarse: Complexes) -> None:
        self._curve_columns: list[Array] = []
        self.weights, self._frequency = np.zeros((2, len(real)))
        self._is_wave, self._is_magnitude, self._is_transmission = np.zeros((3, len(real)), dtype=bool)
        self.targets, end = np.zeros(len(real), dtype=complex), 0
        waves: dict[tuple[str, str], list[int]] = {}
        for index, goal in enumerate(problem.goals):
            for state in (state for state in problem.grids if index in state.goals):
                grid = state.goals[index][1]
                columns = end + np.arange(len(goal.sample_weights(grid)))
                end += len(columns)
                # The feed lines add to a phase or a delay, so neither can be compared. A ripple is no curve.
                if not len(grid.frequency) or goal.measure.needs_phase or goal.measure.form == "ripple":
                    continue
                self._frequency[columns] = np.repeat(grid.frequency, len(columns) // len(grid.frequency))
                self._curve_columns.append(columns)
                if goal.sample_form()[1] is not complex:
                    self.weights[columns] = len(columns) ** -0.5 / (np.abs(real[columns]).max() or 1.0)
                    continue
                self.weights[columns], self._is_wave[columns] = len(columns) ** -0.5, True
                self._is_transmission[columns] = not goal.measure.is_reflection
                if isinstance(goal, MatchObjective) and grid.target is not None:
                    self.targets[columns] = grid.target.ravel()
                waves.setdefault((state.name, goal.measure.source), []).extend(columns.tolist())
        self.weights /= max(len(self._curve_columns), 1) ** 0.5
        for wave in waves.values():
            self._is_magnitude[wave] = not all(
                (each + self.targets)[wave].imag.any() for each in (real, coarse)
            )
        self._complex_waves = [wave for wave in waves.values() if not self._is_magnitude[wave].any()]
        self.basis = np.zeros((3 * len(self._complex_waves), len(real)))
        for at, wave in enumerate(self._complex_waves):
            frequency = self._frequency[wave]
            offset = (frequency - frequency.mean()) / (np.ptp(frequency) or 1.0)
            self.basis[3 * at : 3 * at + 3, wave] = offset ** np.arange(3)[:, None]

    def curves(self, samples: Complexes) -> Complexes:
        """The values that are compared: the samples with any target added back, or their magnitudes."""
        return np.where(self._is_magnitude, np.abs(samples + self.targets), samples + self.targets)

    def curve_jacobian(self, samples: Complexes, jacobian: Complexes) -> Complexes:
        """The Jacobian of `curves`, from that of the samples."""
        wave = samples + self.targets
        return np.where(self._is_magnitude, (jacobian * wave.conj()).real / (np.abs(wave) + 1e-300), jacobian)

    def levels(self, curves: Complexes) -> Floats:
        """Magnitudes, which no feed line changes. Transmissions are logarithmic, so that skirts show."""
        level = np.where(self._is_wave, np.abs(curves), curves.real)
        return np.where(self._is_transmission, np.log(np.abs(level) + _NOISE_FLOOR) / 2, level)

    def frequency_derivative(self, curves: Complexes) -> tuple[Complexes, Floats]:
        """f·∂curves/∂f, and weights that leave out the samples that lie too far apart to show it."""
        derivative, weights = np.zeros(len(curves), dtype=complex), np.zeros(len(curves))
        for columns in self._curve_columns:
            frequency, firsts, back = np.unique(
                self._frequency[columns], return_index=True, return_inverse=True
            )
            if len(frequency) > 2:
                values, gaps = curves[columns][firsts], np.diff(frequency)
                derivative[columns] = (np.gradient(values, frequency) * frequency)[back]
                is_near = np.maximum(np.r_[0, gaps], np.r_[gaps, 0]) < 3 * np.median(gaps)
                weights[columns] = self.weights[columns] * is_near[back]
        return derivative, weights

    def best_phases(self, real: Complexes, coarse: Complexes) -> Floats:
        """The constant and linear phase coefficients that best turn the coarse curves into the real ones."""
        phases = np.zeros(len(self.basis))
        for at, wave in enumerate(self._complex_waves):
            offset, product = self.basis[3 * at + 1, wave], (real * coarse.conj() * self.weights**2)[wave]
            # Delays that are longer than the samples resolve would be aliases.
            count = min(int(len(np.unique(offset)) / 2 * np.pi / _DELAY_STEP), _MAX_DELAYS)
            delays = _DELAY_STEP * np.arange(-count, count + 1)
            correlation = np.exp(-1j * np.outer(delays, offset)) @ product
            # Of equally good delays, the shortest is taken.
            best = int(np.argmax(np.abs(correlation) * (1 - 1e-4 * np.abs(delays))))
            phases[3 * at : 3 * at + 2] = np.angle(correlation[best]), delays[best]
        return phases
