"""The group delay of a model that solves at frequencies of its own.

Straight lines between complex samples cut across the wave's rotation, which gives a delay a false ripple of
τθ²/4 if the phase turns by θ from one sample to the next. So the delay τ = −∂(arg S)/∂ω is taken from a
spline through the samples' unwrapped phase, which is exact for a plain line.
"""

import numpy as np

from ....forward.core.errors import SolverError
from ....forward.core.spec import Array, Floats
from ....objectives.goals.solve_measures import DELAY_ERROR

# The degree of the spline. Its difference from a spline of two degrees less estimates its error.
_DEGREE = 5
# The two splines magnify noise in much the same way, so their difference is only about half of the error.
_ERROR_FACTOR = 2
# A sample is a repeat of the one before, as where two sweeps meet, if their distance is below this share of
# the intervals on both sides. The rounding of such a pair would look like a steep slope.
_REPEAT = 0.1


def sampled_delay(key: str, grid: Floats, wave: Array, frequency: Floats) -> dict[str, Floats]:
    """Return the delay in seconds at `frequency`, and its error estimate, under the keys for a solution."""
    if len(grid) < 2:
        raise SolverError(f"{key} needs the phase at two frequencies or more, but the model returned one")
    grid, wave = _without_repeats(grid, wave)
    phase = np.unwrap(np.angle(wave)).astype(float)
    # The splines may agree by chance at one place, so take the most in an interval and its two neighbours.
    probes = np.linspace(grid[:-1], grid[1:], 3)
    rough = _delay(grid, phase, probes, max(min(_DEGREE, len(grid) - 1) - 2, 1)) if len(grid) > 2 else 0.0
    differences = np.pad(np.abs(_delay(grid, phase, probes) - rough).max(axis=0), 1)
    errors = _ERROR_FACTOR * np.max([differences[:-2], differences[1:-1], differences[2:]], axis=0)
    interval = np.clip(np.searchsorted(grid, frequency) - 1, 0, len(errors) - 1)
    return {key: _delay(grid, phase, frequency), key + DELAY_ERROR: errors[interval]}


def sampled_delay_jacobian(grid: Floats, wave: Array, jacobian: Array, frequency: Floats) -> Floats:
    """Return the derivatives of that delay, from those of the wave, of shape (samples, inputs)."""
    with np.errstate(all="ignore"):
        turns = np.nan_to_num((jacobian / wave[:, None]).imag)
    return _delay(*_without_repeats(grid, turns), frequency)


def _without_repeats(grid: Floats, values: Array) -> tuple[Floats, Array]:
    gaps = np.pad(np.diff(grid), 1, mode="reflect")
    is_kept = np.append(True, gaps[1:-1] >= _REPEAT * np.minimum(gaps[:-2], gaps[2:]))
    return grid[is_kept], values[is_kept]


def _delay(grid: Floats, phase: Floats, frequency: Floats, degree: int = _DEGREE) -> Floats:
    from scipy.interpolate import make_interp_spline

    return -make_interp_spline(grid, phase, min(degree, len(grid) - 1))(frequency, 1) / (2 * np.pi)
