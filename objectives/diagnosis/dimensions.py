"""Finds how far each dimension of a built waveguide filter is from the design's.

N cavities have 2N + 1 entries in their matrix, and as many dimensions: one size of each of the N + 1
obstacles, and the positions of all but the first. Newton's method moves those until the solver's response has
the measured matrix, which is nearly linear in them. A last least-squares step on S itself gives the standard
errors.

The walls' conductivity is fitted to the measured loss, since their surface reactance detunes the cavities.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...forward.core.errors import DeviceError, SolverError
from ...forward.core.spec import Complexes, Floats
from ...forward.coupled.extraction import Extraction
from ...forward.coupled.matrix_fit import covariance, fit_model, stacked
from ...forward.obstacles import Slab, Strip, WaveguideObstacles
from .designed_filter import WAVES, waves_of
from .model_choice import dispersive_fit

_MAX_STEPS = 10
# Newton's method ends once no entry of the matrix is further off than this. The last step is linear in that.
_CLOSE = 2e-3
# No step moves a dimension by more than this share of the guide's width.
_MAX_MOVE = 0.03
# A fit that leaves this many times the last one's residual has ended in a wrong minimum.
_LOST = 5.0
_CONDUCTIVITY = "guide.conductivity"
# The conductivity in S/m from which the fit starts if the design is lossless: copper's.
_FIRST_CONDUCTIVITY = 5.8e7


@dataclass(frozen=True)
class DimensionError:
    """The error of one dimension of a built filter."""

    deviation: float
    """The built dimension less the designed or the earlier one, in metres."""
    standard_error: float
    """The standard error of `deviation`, in metres."""


def _paths(device: WaveguideObstacles, order: int) -> list[str]:
    """The dimensions that the matrix determines."""
    metal = [(index, part) for index, part in enumerate(device.obstacles) if not isinstance(part, Slab)]
    if len(metal) != order + 1:
        raise SolverError("several obstacles share a plane, and one sweep cannot tell their sizes apart")
    # Septa are cut from one sheet, so they differ only along the guide, and are longer than it is thick.
    strips = [part for _, part in metal if isinstance(part, Strip)]
    are_septa = len({part.width for part in strips}) == 1 and any(p.thickness > p.width for p in strips)
    paths = []
    for index, part in metal:
        paths.append(f"obstacles.{index}.{part.along if are_septa and part in strips else part.across}")
        if index != metal[0][0]:
            paths.append(f"obstacles.{index}.z")
    return paths


def _parameters(found: Extraction, is_lossy: bool) -> Floats:
    entries = found.model.matrix[found.model.entries]
    return np.append(entries, found.model.loss) if is_lossy else entries


def dimension_errors(
    device: WaveguideObstacles, frequency: Floats, designed: Extraction, measured: Extraction, is_lossy: bool
) -> dict[str, DimensionError]:
    """The error of each dimension, by its path. Raises SolverError, with the reason, if there is no answer.

    `designed` and `measured` are dispersive fits of the inline topology, to the solver's response and to the
    measurement at the same frequencies, which are in Hz. `is_lossy` says that the measurement shows loss.
    """
    paths = _paths(device, len(designed.model.matrix) - 2)
    wrt = [*paths, _CONDUCTIVITY] if is_lossy else paths
    conductivity = (device.guide.conductivity or _FIRST_CONDUCTIVITY) if is_lossy else None
    built, solved = device.replaced({_CONDUCTIVITY: conductivity}), designed
    for _ in range(_MAX_STEPS):
        solved, slopes, unconverged = _solve(built, frequency, solved, wrt)
        by_matrix = np.linalg.lstsq(solved.model.jacobian(solved.samples), stacked(slopes), rcond=None)[0]
        shortfall = _parameters(measured, is_lossy) - _parameters(solved, is_lossy)
        if np.abs(shortfall).max() < _CLOSE:
            break
        step = np.linalg.lstsq(by_matrix[: len(wrt)], shortfall, rcond=None)[0][: len(paths)]
        step /= max(1.0, np.abs(step).max() / (_MAX_MOVE * device.guide.a))
        values = {path: built.at(path) + change for path, change in zip(paths, step, strict=True)}
        # A small obstacle is far from linear in its size, and a whole step could make that negative.
        values |= {path: max(values[path], built.at(path) / 2) for path in paths if not path.endswith(".z")}
        if is_lossy:
            # The loss goes as the surface resistance, and so as 1/√σ.
            values[_CONDUCTIVITY] = built.at(_CONDUCTIVITY) * (solved.model.loss / measured.model.loss) ** 2
        built = built.replaced(values)
    else:
        raise SolverError("no dimensions were found that give the measured matrix")
    if unconverged:
        raise SolverError(unconverged[0])

    # The solver's response is seen through the measurement's feeds, which may move in the last step too.
    factors = measured.model.feed_factors(measured.samples) / solved.model.feed_factors(solved.samples)
    first_feed = len(measured.model.entries[0]) + 1
    by_feeds = measured.model.jacobian(measured.samples)[:, first_feed:-1]
    jacobian = np.c_[stacked(slopes * factors[..., None]), by_feeds]
    difference = stacked(measured.samples.s - solved.samples.s * factors)
    step = np.linalg.lstsq(jacobian, difference, rcond=None)[0]
    real, imaginary = (difference - jacobian @ step).reshape(2, *factors.shape)
    errors = np.sqrt(covariance(jacobian, real + 1j * imaginary).diagonal())
    return {
        path: DimensionError(float(built.at(path) + step[index] - device.at(path)), float(errors[index]))
        for index, path in enumerate(paths)
    }


def _solve(
    device: WaveguideObstacles, frequency: Floats, near: Extraction, wrt: list[str]
) -> tuple[Extraction, Complexes, list[str]]:
    """The matrix of the device's response, fitted from a `near` one; ∂S/∂`wrt`; and any lack of accuracy."""
    count = near.samples.s.shape[1]
    try:
        response = device.solve(frequency, WAVES, wrt)
    except DeviceError as error:
        raise SolverError(f"the measured matrix needs dimensions that cannot be built ({error})") from None
    samples = near.samples._replace(s=waves_of(response, count))
    slopes = np.stack([response.derivatives[wave] for wave in WAVES[:count]], axis=1)
    if _CONDUCTIVITY in wrt:
        # By its logarithm, so that the columns are of like size.
        slopes[..., -1] *= device.guide.conductivity
    solved = replace(near, samples=samples, model=fit_model(samples, near.model))
    if solved.residual > _LOST * near.residual:
        # The response has moved too far for a local fit.
        solved = dispersive_fit(samples, near.model.matrix, near.residual)
    return solved, slopes, device.convergence_warnings(response)
