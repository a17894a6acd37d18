"""One design at one fidelity: which modes it is solved with, and at which frequencies that holds."""

from typing import TYPE_CHECKING

import numpy as np

from ..core.batch import Fidelity, Response
from ..core.errors import SolverError
from ..core.spec import Array, Floats
from .convergence import ORDERS, converge, s_parameters
from .fields import solve_fields
from .modes import Modes, SineModes, graded_modes
from .panels import DENSE, Ends, solve_by_panels
from .passbands import EXACT, Passband, find_passbands
from .permeability import unreliable_bands
from .stencil import Stencil

if TYPE_CHECKING:
    from .device import FerriteFilter

_USUAL_ORDER = {"coarse": 10, "fine": 20, "verify": 20}
_HIGHEST_ORDER = {"fine": 40, "verify": ORDERS[-1]}
_CLEAR_OF_LIMITS = 1e-6


class Model:
    """Coarse solves use few modes. The others raise the order until `accuracy` is reached."""

    def __init__(self, design: "FerriteFilter", fidelity: Fidelity, wrt: tuple[str, ...] = ()) -> None:
        self.design, self.fidelity = design, fidelity
        self.usual_order = _USUAL_ORDER[fidelity]
        self.stencil, self._plain = Stencil(design, wrt), Stencil(design)
        self._is_one_mode = design.model == "one-mode"
        self.unreliable_bands = unreliable_bands(design)

    def _modes(self, order: int) -> Modes:
        return SineModes(1) if self._is_one_mode else graded_modes(order)

    def spectrum(self, frequency: Floats, **wanted: bool) -> tuple[Response, int]:
        """`solve_fields` at one order that is enough for every reliable frequency, and that order."""
        if frequency.min() <= self.design.feed.cutoff:
            raise SolverError(f"{frequency.min() / 1e9:.6g} GHz is below the feed's cutoff; widen the feed")
        unreliable, resonant = np.zeros((2, len(frequency)), dtype=bool)
        for band in self.unreliable_bands:
            unreliable |= band.holds(frequency)
            resonant |= (frequency > band.resonance) & (frequency < band.low)
        reliable = frequency[~unreliable]

        dense: dict[int, Response] = {}
        rough: set[Ends] = set()

        def multimode(points: Floats, order: int) -> Response:
            def solve(at: Floats) -> Response:
                return solve_fields(self._plain, at, graded_modes(order), **wanted)

            if len(points) < DENSE:
                return solve(points)
            if 2 * len(points) < len(frequency):
                return solve_by_panels(solve, points, rough)
            if order not in dense:
                dense.clear()
                dense[order] = solve_by_panels(solve, frequency, rough)
            rows = np.searchsorted(frequency, points)
            return Response({name: value[rows] for name, value in dense[order].values.items()})

        order, error, response = self.usual_order, 0.0, None
        is_checked = self.fidelity == "verify" or (self.fidelity == "fine" and not self._is_one_mode)
        if is_checked and len(reliable):
            highest = _HIGHEST_ORDER[self.fidelity]
            order, response, error, *_ = converge(
                multimode, reliable, self.design.accuracy, highest, resonant[~unreliable]
            )
        if self.stencil.paths or self._is_one_mode:
            response = solve_fields(self.stencil, frequency, self._modes(order), **wanted)
        elif response is None or unreliable.any():
            response = multimode(frequency, order)
        if self._is_one_mode and is_checked and len(reliable):
            full = s_parameters(multimode(reliable, order))
            error += float(np.abs(s_parameters(response)[:, ~unreliable] - full).max())
        response.error_estimate, response.unreliable = error, unreliable
        return response, order

    def transmission(self, frequency: Floats, order: int) -> Array:
        return solve_fields(self._plain, frequency, self._modes(order)).values["s21"]

    def transmission_with_slopes(self, frequency: Floats, order: int) -> tuple[Array, Array]:
        response = solve_fields(self.stencil, frequency, self._modes(order))
        return response.values["s21"], response.derivatives["s21"]

    def passbands(self, window: tuple[float, float], order: int, tolerance: float = EXACT) -> list[Passband]:
        """Those that reach into `window`, outside the unreliable bands."""
        valid, floor = [], self.design.feed.cutoff * (1 + _CLEAR_OF_LIMITS)
        for band in self.unreliable_bands:
            valid.append((floor, band.low * (1 - _CLEAR_OF_LIMITS)))
            floor = max(floor, band.high * (1 + _CLEAR_OF_LIMITS))
        valid.append((floor, np.inf))
        return find_passbands(lambda frequency: self.transmission(frequency, order), window, valid, tolerance)

    def without_derivatives(self) -> "Model":
        return Model(self.design, self.fidelity)
