"""An estimate of the plates' temperature and the coolant's pressure drop, from duct correlations.

The coolant crosses the section along its broad wall, through a duct of length L = `section_width` and
cross-section gap × b, with Dh = 2·gap·b/(gap + b). A plate is heated uniformly and cooled only through
the faces that touch a channel. SI units; arrays have one entry for each design of a batch.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..core.batch import Batch
from ..core.errors import SolverError
from ..core.spec import Array

if TYPE_CHECKING:
    from .device import FerriteFilter

_LAMINAR_UP_TO, _TURBULENT_FROM = 2300.0, 4000.0
_ENTRY_AND_EXIT_HEADS = 1.5


class Channel(NamedTuple):
    """`film` is h in W/(m² K); `capacity` is ρ·cp·Q in W/K; `slenderness` is Dh/L."""

    reynolds: Array
    prandtl: Array
    slenderness: Array
    film: Array
    capacity: Array
    pressure_drop: Array


def channel(batch: "Batch[FerriteFilter]", index: int) -> Channel:
    """The flow in layer `index`, interpolated in Re between the laminar and the turbulent range."""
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
    if reynolds.max() > _LAMINAR_UP_TO:
        share = np.clip((reynolds - _LAMINAR_UP_TO) / (_TURBULENT_FROM - _LAMINAR_UP_TO), 0, 1)
        turbulent = _turbulent(np.maximum(reynolds, _TURBULENT_FROM), prandtl, slenderness)
        nusselt = nusselt + share * (turbulent[0] - nusselt)
        friction = friction + share * (turbulent[1] - friction)
    drop = (friction / slenderness + _ENTRY_AND_EXIT_HEADS) * density * speed**2 / 2
    film = nusselt * conductivity / diameter
    return Channel(reynolds, prandtl, slenderness, film, density * heat_capacity * flow, drop)


def _laminar(reynolds: Array, prandtl: Array, slenderness: Array) -> tuple[Array, Array]:
    """Nu and Darcy's f between parallel plates, one of them heated, with a thermal entrance."""
    return np.cbrt(5.385**3 + 2.236**3 * reynolds * prandtl * slenderness), 96 / reynolds


def _turbulent(reynolds: Array, prandtl: Array, slenderness: Array) -> tuple[Array, Array]:
    """Gnielinski's Nu with its entrance factor, and Petukhov's f for smooth walls."""
    friction = (0.79 * np.log(reynolds) - 1.64) ** -2
    developed = friction / 8 * (reynolds - 1000) * prandtl
    developed = developed / (1 + 12.7 * np.sqrt(friction / 8) * (prandtl ** (2 / 3) - 1))
    return developed * (1 + slenderness ** (2 / 3)), friction


def face_area(batch: "Batch[FerriteFilter]") -> Array:
    return batch.column("section_width") * batch.column("feed.b")


def plate_resistance(batch: "Batch[FerriteFilter]", index: int, channels: dict[int, Channel]) -> Array:
    """The rise of the plate's hottest plane over the inlet, in K per watt absorbed.

    A cooled face has R = 1/h + L·b/(2ρ·cp·Q). Of the heat, the share s = (R₂ + t/2k)/(R₁ + R₂ + t/k) leaves
    by face 1, or all of it if face 2 is not cooled, and the rise is (s·R₁ + s²·t/2k)/(L·b).
    """
    area = face_area(batch)
    across = batch.column(f"layers.{index}.thickness")
    across = across / batch.column(f"layers.{index}.ferrite.thermal_conductivity")
    beside = [channels[k] for k in (index - 1, index + 1) if k in channels]
    faces = [1 / duct.film + area / (2 * duct.capacity) for duct in beside]
    share = (faces[1] + across / 2) / (faces[0] + faces[1] + across) if len(faces) == 2 else 1.0
    return (share * faces[0] + share**2 * across / 2) / area


def range_warnings(design: "FerriteFilter") -> list[str]:
    """Name each channel that lies outside the range of its correlation."""
    warnings = []
    for index in design.channels:
        duct = channel(Batch(design), index)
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
        if found := [fault for fault, applies in faults.items() if applies]:
            warnings.append(
                f"the channel layers.{index} is outside the range of its correlation, so its thermal "
                f"figures are rough: {'; '.join(found)}"
            )
    return warnings


def warm_coolant_warnings(design: "FerriteFilter", layer_loss: Array, rise: Array) -> list[str]:
    """Name each channel that takes much heat which the estimate leaves out: its own, or a second plate's."""
    warnings, absorbed = [], Batch(design).column("power") * layer_loss
    for index in design.channels:
        beside = [k for k in (index - 1, index + 1) if k in design.plates]
        if not beside:
            continue
        shared = absorbed[:, beside].min(axis=1) if len(beside) == 2 else 0.0
        warming = (absorbed[:, index] + shared).max() / channel(Batch(design), index).capacity[0]
        if warming > 0.05 * rise.max():
            warnings.append(
                f"the coolant in layers.{index} warms by up to {warming:.3g} K more than temperature_rise "
                "counts, from its own absorption or a second plate; raise its flow"
            )
    return warnings
