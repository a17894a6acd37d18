"""Makes a coarse response comparable with a real one, whose reference planes may lie elsewhere."""

from dataclasses import dataclass

import numpy as np

from ....forward.core.spec import Array, Complexes, Floats
from ....objectives.goals.match import Distance
from ....objectives.problem import Problem
from .tuning import SLOW

# A solver's noise may fill in a transmission below this.
_FLOOR = 2e-3


@dataclass(frozen=True)
class Curve:
    """One goal's samples in one state."""

    columns: Array
    frequency: Floats


class Alignment:
    """Each complex wave has a free phase, quadratic in frequency as that of a length of guide nearly is.

    A wave that either model gives as a magnitude is compared as one. Under `weights` every curve
    counts alike, and what is no curve counts for nothing.
    """

    def __init__(self, problem: Problem, real: Complexes, coarse: Complexes) -> None:
        self.curves: list[Curve] = []
        self.weights, self.frequency = np.zeros(len(real)), np.zeros(len(real))
        self.is_wave, self.is_magnitude, self._is_transmission = np.zeros((3, len(real)), dtype=bool)
        self._targets = np.zeros(len(real), dtype=complex)
        waves: dict[tuple[str, str], list[int]] = {}
        end = 0
        for index, goal in enumerate(problem.goals):
            for state in (state for state in problem.grids if index in state.goals):
                grid = state.goals[index][1]
                columns = end + np.arange(len(goal.sample_weights(grid)))
                end += len(columns)
                # The reference planes add to a delay.
                if not len(grid.frequency) or goal.reading.form == "delay":
                    continue
                self.frequency[columns] = np.repeat(grid.frequency, len(columns) // len(grid.frequency))
                self.curves.append(Curve(columns, self.frequency[columns]))
                if goal.sample_form()[1] is not complex:
                    self.weights[columns] = len(columns) ** -0.5 / (np.abs(real[columns]).max() or 1.0)
                    continue
                self.weights[columns], self.is_wave[columns] = len(columns) ** -0.5, True
                self._is_transmission[columns] = goal.reading.source[1] != goal.reading.source[2]
                if isinstance(goal, Distance) and grid.target is not None:
                    self._targets[columns] = grid.target.ravel()
                waves.setdefault((state.name, goal.reading.source), []).extend(columns.tolist())
        self.weights /= max(len(self.curves), 1) ** 0.5
        self._ports = []
        for wave in map(np.array, waves.values()):
            if all((samples + self._targets)[wave].imag.any() for samples in (real, coarse)):
                self._ports.append(wave)
            else:
                self.is_magnitude[wave] = True
        # (phase parameters, samples)
        self.basis = np.zeros((3 * len(self._ports), len(real)))
        for at, wave in enumerate(self._ports):
            frequency = self.frequency[wave]
            offset = (frequency - frequency.mean()) / (np.ptp(frequency) or 1.0)
            self.basis[3 * at : 3 * at + 3, wave] = offset ** np.arange(3)[:, None]

    def curve(self, samples: Complexes) -> Complexes:
        """The samples as the curves themselves, which for a match they are not."""
        whole = samples + self._targets
        return np.where(self.is_magnitude, np.abs(whole), whole)

    def curve_slopes(self, samples: Complexes, jacobian: Complexes) -> Complexes:
        wave = samples + self._targets
        return np.where(self.is_magnitude, (jacobian * wave.conj()).real / (np.abs(wave) + 1e-300), jacobian)

    def samples(self, curve: Complexes) -> Complexes:
        return curve - self._targets

    def size(self, curve: Complexes) -> Floats:
        """What the reference planes leave alone. A transmission's logarithm tells how far off its band is."""
        size = np.where(self.is_wave, np.abs(curve), curve.real)
        return np.where(self._is_transmission, np.log(np.abs(size) + _FLOOR) / 2, size)

    def drift(self, curve: Complexes) -> tuple[Complexes, Floats]:
        """f·∂curve/∂f, and weights that leave out the samples which lie too far apart to show it."""
        drift, weights = np.zeros(len(curve), dtype=complex), np.zeros(len(curve))
        for each in self.curves:
            frequency, firsts, back = np.unique(each.frequency, return_index=True, return_inverse=True)
            if len(frequency) > 2:
                values, gaps = curve[each.columns][firsts], np.diff(frequency)
                drift[each.columns] = (np.gradient(values, frequency) * frequency)[back]
                is_near = np.maximum(np.r_[0, gaps], np.r_[gaps, 0]) < 3 * np.median(gaps)
                weights[each.columns] = self.weights[each.columns] * is_near[back]
        return drift, weights

    def turn(self, phases: Floats) -> Complexes:
        return np.exp(1j * phases @ self.basis)

    def best_phases(self, real: Complexes, coarse: Complexes) -> Floats:
        """For each wave, the constant and the delay that best turn the coarse curve into the real one."""
        phases = np.zeros(len(self.basis))
        for at, wave in enumerate(self._ports):
            offset, product = self.basis[3 * at + 1, wave], (real * coarse.conj() * self.weights**2)[wave]
            # Longer delays than the samples resolve would be aliases.
            count = min(int(len(np.unique(offset)) / 2 * np.pi / SLOW.delay_step), SLOW.most_delays)
            delays = SLOW.delay_step * np.arange(-count, count + 1)
            agreement = np.exp(-1j * np.outer(delays, offset)) @ product
            best = int(np.argmax(np.abs(agreement) * (1 - 1e-4 * np.abs(delays))))
            phases[3 * at : 3 * at + 2] = np.angle(agreement[best]), delays[best]
        return phases
