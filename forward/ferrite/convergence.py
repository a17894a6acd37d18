"""Chooses the number of modes for a ferrite filter, and estimates the error that remains.

The order is the number of modes in the section. A coarse solve uses one fixed order. Any other solve raises
the order until the changes in S between orders show an error within the device's `accuracy`. Frequencies at
which the model does not hold (see `permeability`) are flagged and left out of that test.
"""

from collections.abc import Callable
from itertools import takewhile
from typing import TYPE_CHECKING

import numpy as np

from ..core.batch import Fidelity, Response
from ..core.errors import SolverError
from ..core.refinement import Attempt, refine
from ..core.spec import Array, Floats
from .chebyshev_sweep import MIN_INTERPOLATED_POINTS, Interval, interpolate_sweep
from .mode_matching import solve_fields
from .passbands import POWER_TOLERANCE, Passband, find_passbands
from .permeability import unreliable_bands
from .perturbed_designs import PerturbedDesigns
from .section_modes import SectionModes, SineModes, graded_modes

if TYPE_CHECKING:
    from .device import FerriteFilter

# The orders tried in turn. Each has about a fifth of the error of the one before.
_ORDERS = (10, 14, 20, 28, 40, 56, 80)
# The order used where convergence is not tested, and the highest order that a test may reach.
_USUAL_ORDER = {"coarse": 10, "fine": 20, "verify": 20}
_HIGHEST_ORDER = {"fine": 40, "verify": _ORDERS[-1]}
# The search for passbands stays this fraction away from the feed's cutoff and from unreliable bands.
_BAND_MARGIN = 1e-6

# Where a plate has resonances of short wavelength, agreement between orders counts only from this order.
_MIN_RESONANT_ORDER = 40
# The error is assumed to fall by at most this factor from one order to the next.
_MAX_ERROR_RATIO = 8
_ROUNDING = 1e-9


class FilterModel:
    """One design, solved at one fidelity, with derivatives by the fields `wrt`."""

    def __init__(self, design: "FerriteFilter", fidelity: Fidelity, wrt: tuple[str, ...] = ()) -> None:
        self.design, self.fidelity = design, fidelity
        self.usual_order = _USUAL_ORDER[fidelity]
        self.perturbed, self._unperturbed = PerturbedDesigns(design, wrt), PerturbedDesigns(design)
        self._is_one_mode = design.model == "one-mode"
        self.unreliable_bands = unreliable_bands(design)

    def modes(self, order: int) -> SectionModes:
        return SineModes(1) if self._is_one_mode else graded_modes(order)

    def spectrum(self, frequency: Floats, **wanted: bool) -> tuple[Response, int]:
        """The response at an order that is high enough for every reliable frequency, and that order.

        `wanted` holds the keyword options of `solve_fields`.
        """
        if frequency.min() <= self.design.feed.cutoff:
            raise SolverError(f"{frequency.min() / 1e9:.6g} GHz is below the feed's cutoff; widen the feed")
        unreliable, resonant = np.zeros((2, len(frequency)), dtype=bool)
        for band in self.unreliable_bands:
            unreliable |= band.contains(frequency)
            resonant |= (frequency > band.resonance) & (frequency < band.low)
        reliable = frequency[~unreliable]

        dense: dict[int, Response] = {}
        failed_intervals: set[Interval] = set()

        def multimode(points: Floats, order: int) -> Response:
            """Solve without derivatives, interpolating if there are many points.

            If `points` is at least half of the sweep, the whole sweep is interpolated and kept for reuse.
            """

            def solve(at: Floats) -> Response:
                return solve_fields(self._unperturbed, at, graded_modes(order), **wanted)

            if len(points) < MIN_INTERPOLATED_POINTS:
                return solve(points)
            if 2 * len(points) < len(frequency):
                return interpolate_sweep(solve, points, failed_intervals)
            if order not in dense:
                dense.clear()
                dense[order] = interpolate_sweep(solve, frequency, failed_intervals)
            rows = np.searchsorted(frequency, points)
            return Response({name: value[rows] for name, value in dense[order].values.items()})

        order, error, response = self.usual_order, 0.0, None
        is_checked = self.fidelity == "verify" or (self.fidelity == "fine" and not self._is_one_mode)
        if is_checked and len(reliable):
            highest = _HIGHEST_ORDER[self.fidelity]
            order, response, error, *_ = _converge(
                multimode, reliable, self.design.accuracy, highest, resonant[~unreliable]
            )
        if self.perturbed.paths or self._is_one_mode:
            response = solve_fields(self.perturbed, frequency, self.modes(order), **wanted)
        elif response is None or unreliable.any():
            response = multimode(frequency, order)
        if self._is_one_mode and is_checked and len(reliable):
            full = _s_parameters(multimode(reliable, order))
            error += float(np.abs(_s_parameters(response)[:, ~unreliable] - full).max())
        response.error_estimate, response.unreliable = error, unreliable
        return response, order

    def passbands(
        self, window: tuple[float, float], order: int, tolerance: float = POWER_TOLERANCE
    ) -> list[Passband]:
        """Find the passbands that overlap `window`, outside the unreliable bands, with `order` modes."""
        valid, floor = [], self.design.feed.cutoff * (1 + _BAND_MARGIN)
        for band in self.unreliable_bands:
            valid.append((floor, band.low * (1 - _BAND_MARGIN)))
            floor = max(floor, band.high * (1 + _BAND_MARGIN))
        valid.append((floor, np.inf))
        return find_passbands(
            lambda frequency: solve_fields(self._unperturbed, frequency, self.modes(order)).values["s21"],
            window,
            valid,
            tolerance,
        )


def _converge(
    solve: Callable[[Floats, int], Response],
    frequency: Floats,
    accuracy: float,
    highest: int,
    resonant: Array,
) -> Attempt[int, Response | None]:
    """Raise the order, up to `highest`, until the error in complex S is within `accuracy` everywhere.

    Only the frequencies that have not converged are solved again. `resonant` marks those at which low orders
    can agree because they all miss the same resonance of short wavelength. The attempt's result is the last
    response if that covered every frequency, and otherwise None.
    """
    before, latest = (_s_parameters(solve(frequency, order)) for order in _ORDERS[:2])
    change = np.abs(latest - before).max(axis=0)
    errors = np.zeros(len(frequency))
    rows = np.arange(len(frequency))

    def attempt(order: int, _: object = None) -> Attempt[int, Response | None]:
        nonlocal rows, latest, change
        response = solve(frequency[rows], order)
        found, whole = _s_parameters(response), response if len(rows) == len(frequency) else None
        earlier_change, change = change, np.abs(found - latest).max(axis=0)
        errors[rows] = _remaining_error(earlier_change, change)
        again = (errors[rows] > accuracy) | (resonant[rows] & (order < _MIN_RESONANT_ORDER))
        rows, latest, change = rows[again], found[:, again], change[again]
        return Attempt(order, whole, float(errors.max()), trusted=not again.any())

    finer = takewhile(lambda order: len(rows) and order <= highest, _ORDERS[3:])
    return refine(attempt(_ORDERS[2]), finer, attempt, accuracy)


def _s_parameters(response: Response) -> Array:
    return np.array([response.values[name] for name in ("s11", "s21", "s22") if name in response.values])


def _remaining_error(earlier_change: Array, change: Array) -> Array:
    """Estimate the error from the last two changes of S.

    The estimate is at least the last change. It is larger if the changes shrink slowly, as the tail of a
    geometric series, or if they shrink so quickly that the last one may be small by chance.
    """
    shrink = np.minimum(change / np.maximum(earlier_change, _ROUNDING), 0.85)
    geometric_tail = change * np.maximum(1, 1.5 * shrink / (1 - shrink))
    return np.maximum(geometric_tail, earlier_change / _MAX_ERROR_RATIO) + _ROUNDING
