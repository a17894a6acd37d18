"""The flow in a cooling channel, from textbook correlations for forced convection in a duct.

The coolant crosses the section along its broad wall, through a duct of length L = `section_width` and
cross-section gap × b, whose hydraulic diameter is Dh = 2·gap·b/(gap + b). Units are SI, and arrays have one
entry for each design of a batch.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..core.batch import Batch
from ..core.errors import SolverError
from ..core.spec import Array

if TYPE_CHECKING:
    from .device import FerriteFilter

# The Reynolds numbers between which the flow is transitional.
_LAMINAR_UP_TO, _TURBULENT_FROM = 2300.0, 4000.0
# The pressure lost at the duct's entry and exit together, in units of ρv²/2.
_ENTRY_AND_EXIT_HEADS = 1.5


class ChannelFlow(NamedTuple):
    """The flow in one cooling channel.

    slenderness: Dh/L.
    film: the heat transfer coefficient h, in W/(m² K).
    capacity: the heat capacity rate ρ·cp·Q, in W/K.
    pressure_drop: in Pa.
    cooling: the fields of a `plate_cooling.Channel`.
    """

    reynolds: Array
    prandtl: Array
    slenderness: Array
    film: Array
    capacity: Array
    pressure_drop: Array
    cooling: tuple[Array, Array, Array, Array]


def channel_flow(batch: "Batch[FerriteFilter]", index: int) -> ChannelFlow:
    """The flow in layer `index`. Transitional flow is interpolated linearly in the Reynolds number."""
    density, heat_capacity, conductivity, viscosity, flow = (
        batch.column(f"layers.{index}.coolant.{name}")
        for name in ("density", "heat_capacity", "thermal_conductivity", "viscosity", "flow")
    )
    gap, b = batch.column(f"layers.{index}.thickness"), batch.column("feed.b")
    if gap.min() <= 0:
        raise SolverError(f"the channel layers.{index} is closed; keep its thickness above 0")
    diameter, speed = 2 * gap * b / (gap + b), flow / (gap * b)
    reynolds, prandtl = density * speed * diameter / viscosity, viscosity * heat_capacity / conductivity
    slenderness = diameter / batch.column("section_width")

    nusselt, friction = _laminar(np.minimum(reynolds, _LAMINAR_UP_TO), prandtl, slenderness)
    share = np.clip((reynolds - _LAMINAR_UP_TO) / (_TURBULENT_FROM - _LAMINAR_UP_TO), 0, 1)
    turbulent = _turbulent(np.maximum(reynolds, _TURBULENT_FROM), prandtl, slenderness)
    nusselt, friction = (
        nusselt + share * (turbulent[0] - nusselt),
        friction + share * (turbulent[1] - friction),
    )
    drop = (friction / slenderness + _ENTRY_AND_EXIT_HEADS) * density * speed**2 / 2
    film = nusselt * conductivity / diameter
    graetz_length = (diameter / gap) ** 2 / (slenderness * reynolds * prandtl)
    cooling = gap / conductivity, graetz_length, share, turbulent[0] * conductivity / diameter
    return ChannelFlow(reynolds, prandtl, slenderness, film, density * heat_capacity * flow, drop, cooling)


def _laminar(reynolds: Array, prandtl: Array, slenderness: Array) -> tuple[Array, Array]:
    """The Nusselt number and Darcy friction factor for laminar flow between parallel plates.

    One plate is heated, and the thermal entrance region is included. The friction is Shah's apparent one,
    which includes the pressure that it takes to develop the velocity profile over the length x⁺ = L/(Dh·Re).
    """
    length = 1 / (slenderness * reynolds)
    entrance = 3.44 / np.sqrt(length)
    apparent = entrance + (24 + 0.674 / (4 * length) - entrance) / (1 + 2.9e-5 / length**2)
    return np.cbrt(5.385**3 + 2.236**3 * reynolds * prandtl * slenderness), 4 * apparent / reynolds


def _turbulent(reynolds: Array, prandtl: Array, slenderness: Array) -> tuple[Array, Array]:
    """Gnielinski's Nusselt number and Petukhov's friction factor, each with an entrance factor."""
    friction = (0.79 * np.log(reynolds) - 1.64) ** -2
    developed = friction / 8 * (reynolds - 1000) * prandtl
    developed = developed / (1 + 12.7 * np.sqrt(friction / 8) * (prandtl ** (2 / 3) - 1))
    entrance = 1 + slenderness ** (2 / 3)
    return developed * entrance, friction * entrance


def range_warnings(design: "FerriteFilter", with_hot_spot: bool) -> list[str]:
    """Warn of each channel whose flow is outside the range of its correlation, or of the hot spot's."""
    warnings = []
    for index in design.channels:
        duct = channel_flow(Batch(design), index)
        reynolds, prandtl = duct.reynolds[0], duct.prandtl[0]
        aspect = design.layers[index].thickness / design.feed.b
        faults = {
            f"Re = {reynolds:.0f} lies between laminar and turbulent flow "
            f"({_LAMINAR_UP_TO:.0f} to {_TURBULENT_FROM:.0f})": _LAMINAR_UP_TO < reynolds < _TURBULENT_FROM,
            f"Re = {reynolds:.3g} is above 5e6": reynolds > 5e6,
            f"Pr = {prandtl:.3g} is outside 0.5 to 2000": not 0.5 <= prandtl <= 2000,
            "its gap is over a quarter of its height": aspect > 0.25 and reynolds < _TURBULENT_FROM,
            "it is shorter than its hydraulic diameter": duct.slenderness[0] > 1,
        }
        if with_hot_spot and reynolds > _LAMINAR_UP_TO:
            warnings.append(
                f"the flow in layer {index + 1} is not laminar (Re = {reynolds:.0f}), so hot_spot is an "
                "estimate from a mean heat transfer coefficient"
            )
        if found := [fault for fault, applies in faults.items() if applies]:
            warnings.append(
                f"the channel in layer {index + 1} is outside the range of its correlation, so its thermal "
                f"figures are rough: {'; '.join(found)}"
            )
    return warnings
