"""Finds the lengths that make alternating lines of high and low impedance into a low-pass filter.

The exact Chebyshev prototype has sections of equal delay and free impedances, whereas the real filter has
fixed impedances and free lengths. Each section first gets the length at which it has the prototype's
inductance or capacitance at the cutoff, less what its steps and its neighbours contribute.

Those lengths are then optimised for the largest margin against the mask, by least squares followed by minimax
(SLSQP). That runs on a circuit model: the filter's own lines, with a coaxial line's step capacitances held
at their starting values. An angle in this module is a section's electrical length at the cutoff, in radians.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...forward.core.constants import C0
from ...forward.core.spec import Array, Floats
from ...forward.network.ladder import SolvedLadder
from ...forward.network.sectioned_line import SectionedLine, above_zero
from ...forward.stepped import synthesize_lowpass
from ..goals.measures import TINY
from .mask import MAX_START_RIPPLE, Mask

MIN_ANGLE, MAX_ANGLE = 0.01, 1.65
# The prototype's common angle is whichever of these gives it impedances nearest to the real filter's.
_PROTOTYPE_ANGLES = np.radians([10, 20, 30, 40, 50, 60])
# Each prototype that is tried, as its cutoff over the passband's edge and its ripple factor over the mask's.
# The next one is tried only while the mask is violated, but by less than `_WORTH_RETRYING`.
_PROTOTYPES, _WORTH_RETRYING = ((1.02, 0.7), (1.15, 0.2), (0.95, 1.5)), 0.3
# The passband's samples for each section, and the iterations that correct a section for its neighbours.
_SAMPLES_PER_SECTION, _CORRECTIONS = 4, 4
# A stop band has this many samples, and as many again for each cutoff frequency of its width, up to a limit.
_STOP_SAMPLES, _MAX_STOP_SAMPLES = 10, 100
# Least squares lowers only the violations above this level, which brings the start near enough for minimax.
_AMPLE_MARGIN = -0.6
_LEAST_SQUARES_STEPS, _MINIMAX_STEPS = 12, 40
# A section resonates above the stop bands if it is shorter than this fraction of a half wave at their top.
# Otherwise the stop bands are sampled this many times more densely, to find its spike.
_BELOW_RESONANCE, _SPIKE_DENSITY = 0.88, 16
# For SLSQP, each angle is scaled so that a unit step changes no violation by more than about this much.
_VIOLATION_PER_UNIT_STEP = 3.0


class LengthFit(NamedTuple):
    """The sections' lengths in metres, and the circuit model's worst violation of the mask with them.

    A violation is positive where the mask is missed. It is the relative excess of |S11| in the passband, and
    the excess of |S21| in nepers in a stop band.
    """

    violation: float
    lengths: Floats


def ideal_order(mask: Mask) -> float:
    """The order, not yet rounded up, of a lumped Chebyshev ladder that passes from 0 Hz and meets the mask.

    It is an estimate and no bound. A passband that starts above 0 Hz, loss, and the steps' own reactances can
    each let fewer sections do.
    """
    return mask.chebyshev_order(lambda frequency: frequency / mask.edges[1])


def metres_per_radian(line: SectionedLine, frequency: float) -> Floats:
    """1/β of each section."""
    return C0 / (2 * np.pi * frequency * line.indices())


def fit_lengths(line: SectionedLine, mask: Mask) -> LengthFit:
    """The best lengths for the line's sections. The lengths that they have now are ignored."""
    # With standard lengths, lines that differ only in their lengths share one cached result.
    return _cached_fit(_with_lengths(line, metres_per_radian(line, mask.edges[1]) / 2), mask)


def _with_lengths(line: SectionedLine, lengths: Floats) -> SectionedLine:
    return line.replaced({f"sections.{k}.length": length for k, length in enumerate(lengths.tolist())})


@lru_cache(maxsize=128)
def _cached_fit(line: SectionedLine, mask: Mask) -> LengthFit:
    ripple, fits = min(MAX_START_RIPPLE, mask.ripple_factor), []
    for cutoff_scale, ripple_scale in _PROTOTYPES:
        lengths = _prototype_lengths(line, cutoff_scale * mask.edges[1], ripple_scale * ripple)
        fits.append(_optimise(_with_lengths(line, lengths), mask))
        if not 0 < min(fit.violation for fit in fits) < _WORTH_RETRYING:
            break
    return min(fits, key=lambda fit: fit.violation)


def _optimise(start: SectionedLine, mask: Mask) -> LengthFit:
    """Optimises the lengths from those of `start`.

    A section that resonates in a stop band makes a narrow spike, which may fall between the model's samples.
    If one is long enough for that, a second fit keeps all the sections shorter, and the two fits are compared
    on a denser grid.
    """
    fit, cutoff = _LadderModel(start, mask).optimise(MAX_ANGLE), mask.edges[1]
    top, unit = max(band.high for band in (*mask.passes, *mask.stops)), metres_per_radian(start, cutoff)
    safe_angle = _BELOW_RESONANCE * np.pi * cutoff / top
    if (fit.lengths / unit).max() <= safe_angle or safe_angle <= 2 * MIN_ANGLE:
        return fit
    dense = _LadderModel(start, mask, _SPIKE_DENSITY)
    fits = [
        LengthFit(float(dense.violations(dense.variables(lengths / unit))[0].max()), lengths)
        for _, lengths in (fit, _LadderModel(start, mask).optimise(safe_angle))
    ]
    return min(fits, key=lambda fit: fit.violation)


def _prototype_lengths(line: SectionedLine, cutoff: float, ripple: float) -> Floats:
    """The lengths at which the sections have the prototype's inductances and capacitances at the cutoff.

    A section's immittance is its normalised impedance if that is high, and its admittance otherwise. Its
    reactance or susceptance is that immittance times sin θ.
    """
    impedances = line.impedances() / line.impedance
    count, immittances = len(impedances), impedances ** np.where(impedances > 1, 1, -1)

    def prototype(angle: float) -> Floats:
        """The immittances of the exact prototype whose sections all have this angle."""
        ladder = synthesize_lowpass(
            "chebyshev", count, cutoff, angle / (2 * np.pi * cutoff), ripple_factor=ripple, source=1.0
        )
        return np.array(ladder.impedances) ** (-1.0) ** np.arange(count)

    angle = min(
        _PROTOTYPE_ANGLES.tolist(), key=lambda each: abs(np.log(prototype(each) / immittances).mean())
    )
    # A step's susceptance adds to a low section's, or in a dual circuit its reactance to a high section's.
    model = line.rough_model(np.array([cutoff]))
    steps, has_steps = model.elements.shunt[0].imag.sum(axis=1), (impedances < 1) != model.is_dual
    angles = np.full(count, angle)
    needed = prototype(angle) * math.sin(angle) + _from_neighbours(prototype(angle), angles)
    needed -= np.where(has_steps, steps[:-1] + steps[1:], 0)
    for _ in range(_CORRECTIONS):
        sines = (needed - _from_neighbours(immittances, angles)) / immittances
        angles = np.arcsin(np.clip(sines, 2 * MIN_ANGLE, 0.95))
    unit = metres_per_radian(line, cutoff)
    return np.maximum(angles * unit - (model.lengths - line.lengths()), MIN_ANGLE * unit)


def _from_neighbours(immittances: Floats, angles: Floats) -> Floats:
    """The reactance or susceptance that each section's two neighbours add to it.

    In its Π or T equivalent, a high-impedance line has a capacitance at each end, and a low-impedance line an
    inductance. Each is worth tan(θ/2) divided by the line's immittance.
    """
    ends = np.pad(np.tan(angles / 2) / immittances, 1)
    return ends[:-2] + ends[2:]


class _LadderModel:
    """The circuit model of a line, sampled over the mask. `density` multiplies the stop bands' samples.

    Its variables are the sections' angles. In a symmetric line, mirrored sections share one variable.
    """

    def __init__(self, line: SectionedLine, mask: Mask, density: int = 1) -> None:
        bands, cutoff, count, grids = (*mask.passes, *mask.stops), mask.edges[1], len(line.sections), []
        # The passband's ripples crowd towards the cutoff, and so do its samples.
        crowded = np.sin(np.linspace(0, np.pi / 2, _SAMPLES_PER_SECTION * count + 4))
        for band in bands:
            samples = min(round(_STOP_SAMPLES * (1 + (band.high - band.low) / cutoff)), _MAX_STOP_SAMPLES)
            fractions = np.linspace(0, 1, density * samples) if band.is_stop else crowded
            grids.append(np.unique(band.low + (band.high - band.low) * fractions))
        characteristic, self._is_stop, self._limits_loss = (
            np.repeat([getattr(band, name) for band in bands], list(map(len, grids)))
            for name in ("characteristic", "is_stop", "limits_loss")
        )
        # At each frequency, the largest |S21| allowed in a stop band, or the largest |S11| in the passband.
        self._bound = np.where(self._is_stop, 1, characteristic) / np.hypot(1, characteristic)
        self._line, self._frequency = line, above_zero(np.concatenate(grids))
        self._elements = line.rough_model(self._frequency).elements
        self._metres_per_radian = metres_per_radian(line, cutoff)
        self._start = line.lengths() / self._metres_per_radian
        # A section's electrical length at each frequency, for an angle of 1 at the cutoff.
        self._rates = self._elements.angle / self._start
        columns = np.arange(count)
        if np.allclose(line.impedances(), line.impedances()[::-1]):
            columns = np.minimum(columns, columns[::-1])
        # This matrix, of shape (sections, variables), turns the variables into the angles of all the
        # sections.
        self._expansion = np.eye(columns.max() + 1)[columns]
        self._cache: dict[bytes, tuple[Floats, Floats]] = {}

    def _solve(self, angles: Floats) -> tuple[Array, Array]:
        """S for these angles of all the sections, and its derivatives by them."""
        if not self._line.steps_depend_on_lengths:
            ladder = SolvedLadder(self._elements._replace(angle=self._rates * angles))
            return ladder.s, ladder.ds_dtheta() * self._rates[:, None, None]
        model = _with_lengths(self._line, angles * self._metres_per_radian).rough_model(self._frequency)
        ladder = SolvedLadder(model.elements)
        return ladder.s, model.ds_dlengths(ladder, list(range(len(angles)))) * self._metres_per_radian

    def violations(self, angles: Floats) -> tuple[Floats, Floats]:
        """The violation at each frequency, as defined in `LengthFit`, and its Jacobian by the variables."""
        # SciPy asks for the values and for the Jacobian separately, so the last result is kept.
        if (key := angles.tobytes()) not in self._cache:
            s, by_angle = self._solve(self._expansion @ angles)
            rows, port = np.arange(len(self._bound)), (self._is_stop | self._limits_loss).astype(int)
            wave, ds_dtheta = s[rows, 0, port], by_angle[rows, 0, port]
            power = np.abs(wave) ** 2 + TINY
            power_jacobian = 2 * (wave.conj()[:, None] * ds_dtheta).real @ self._expansion
            # Against a limit on the loss, all the power that is not transmitted counts as if it were
            # reflected.
            power = np.where(self._limits_loss, np.maximum(1 - power, np.finfo(float).eps), power)
            ratio = np.sqrt(power) / self._bound
            by_power = np.select([self._is_stop, self._limits_loss], [1, -ratio], ratio) / (2 * power)
            violations = np.where(self._is_stop, np.log(ratio), ratio - 1)
            self._cache = {key: (violations, power_jacobian * by_power[:, None])}
        return self._cache[key]

    def variables(self, angles: Floats) -> Floats:
        """The variables for these angles of all the sections. Mirrored sections are averaged."""
        return angles @ self._expansion / self._expansion.sum(axis=0)

    def optimise(self, max_angle: float) -> LengthFit:
        """Minimises the worst violation, with no section's angle above `max_angle`."""
        from scipy.optimize import least_squares, minimize

        def residual_jacobian(angles: Floats) -> Floats:
            violations, jacobian = self.violations(angles)
            return jacobian * (violations > _AMPLE_MARGIN)[:, None]

        start = np.clip(self.variables(self._start), MIN_ANGLE, max_angle)
        angles = least_squares(
            lambda angles: np.maximum(self.violations(angles)[0] - _AMPLE_MARGIN, 0),
            start,
            residual_jacobian,
            bounds=(MIN_ANGLE, max_angle),
            x_scale=start,
            ftol=0.02,
            max_nfev=_LEAST_SQUARES_STEPS,
        ).x
        violations, jacobian = self.violations(angles)
        scale = _VIOLATION_PER_UNIT_STEP / np.maximum(np.abs(jacobian).max(axis=0), 1)
        # SLSQP need not end on its best point, so every point that it visits is recorded.
        visited = [(violations.max(), angles)]

        # Minimax in epigraph form: a point holds the scaled angles, and last a bound on every violation.
        def slack(point: Floats) -> Floats:
            violations = self.violations(point[:-1] * scale)[0]
            visited.append((violations.max(), point[:-1] * scale))
            return point[-1] - violations

        def slack_jacobian(point: Floats) -> Floats:
            return np.column_stack(
                [-self.violations(point[:-1] * scale)[1] * scale, np.ones(len(self._bound))]
            )

        minimize(
            lambda point: point[-1],
            np.append(angles / scale, violations.max()),
            jac=lambda point: np.eye(len(point))[-1],
            bounds=[*zip(MIN_ANGLE / scale, max_angle / scale, strict=True), (-1, None)],
            constraints={"type": "ineq", "fun": slack, "jac": slack_jacobian},
            method="SLSQP",
            options={"maxiter": _MINIMAX_STEPS, "ftol": 1e-4},
        )
        violation, angles = min(visited, key=lambda entry: entry[0])
        return LengthFit(float(violation), self._expansion @ angles * self._metres_per_radian)
