"""The loss measures of a ferrite filter, and estimates of plate temperature and coolant pressure drop.

The estimates use textbook correlations for forced convection in a duct. The coolant crosses the section along
its broad wall, through a duct of length L = `section_width` and cross-section gap × b, whose hydraulic
diameter is Dh = 2·gap·b/(gap + b). A plate is heated uniformly, and is cooled only through the faces that
touch a channel. Units are SI, and arrays have one entry for each design of a batch.
"""

from collections.abc import Collection
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..core.batch import Batch, Response
from ..core.errors import SolverError
from ..core.spec import Array
from .perturbed_designs import PerturbedDesigns

if TYPE_CHECKING:
    from .device import FerriteFilter

# The Reynolds numbers between which the flow is transitional.
_LAMINAR_UP_TO, _TURBULENT_FROM = 2300.0, 4000.0
# The pressure lost at the duct's entry and exit together, in units of ρv²/2.
_ENTRY_AND_EXIT_HEADS = 1.5

LOSS_MEASURES = frozenset({"layer_loss", "wall_loss", "cooling_loss", "heat_flux", "temperature_rise"})


class ChannelFlow(NamedTuple):
    """The flow in one cooling channel.

    slenderness: Dh/L.
    film: the heat transfer coefficient h, in W/(m² K).
    capacity: the heat capacity rate ρ·cp·Q, in W/K.
    pressure_drop: in Pa.
    """

    reynolds: Array
    prandtl: Array
    slenderness: Array
    film: Array
    capacity: Array
    pressure_drop: Array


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
    if reynolds.max() > _LAMINAR_UP_TO:
        share = np.clip((reynolds - _LAMINAR_UP_TO) / (_TURBULENT_FROM - _LAMINAR_UP_TO), 0, 1)
        turbulent = _turbulent(np.maximum(reynolds, _TURBULENT_FROM), prandtl, slenderness)
        nusselt = nusselt + share * (turbulent[0] - nusselt)
        friction = friction + share * (turbulent[1] - friction)
    drop = (friction / slenderness + _ENTRY_AND_EXIT_HEADS) * density * speed**2 / 2
    film = nusselt * conductivity / diameter
    return ChannelFlow(reynolds, prandtl, slenderness, film, density * heat_capacity * flow, drop)


def _laminar(reynolds: Array, prandtl: Array, slenderness: Array) -> tuple[Array, Array]:
    """The Nusselt number and Darcy friction factor for laminar flow between parallel plates.

    One plate is heated, and the thermal entrance region is included.
    """
    return np.cbrt(5.385**3 + 2.236**3 * reynolds * prandtl * slenderness), 96 / reynolds


def _turbulent(reynolds: Array, prandtl: Array, slenderness: Array) -> tuple[Array, Array]:
    """Gnielinski's Nusselt number with its entrance factor, and Petukhov's smooth-wall friction factor."""
    friction = (0.79 * np.log(reynolds) - 1.64) ** -2
    developed = friction / 8 * (reynolds - 1000) * prandtl
    developed = developed / (1 + 12.7 * np.sqrt(friction / 8) * (prandtl ** (2 / 3) - 1))
    return developed * (1 + slenderness ** (2 / 3)), friction


def _face_area(batch: "Batch[FerriteFilter]") -> Array:
    return batch.column("section_width") * batch.column("feed.b")


def _plate_resistance(batch: "Batch[FerriteFilter]", index: int, channels: dict[int, ChannelFlow]) -> Array:
    """The temperature rise of a plate's hottest plane over the coolant's inlet, in K per watt absorbed.

    A cooled face has the thermal resistance R = 1/h + L·b/(2ρ·cp·Q) for unit area. In a plate of thickness t
    and conductivity k, the fraction s = (R₂ + t/2k)/(R₁ + R₂ + t/k) of the heat leaves by face 1, or all of
    it if face 2 is not cooled. The rise is then (s·R₁ + s²·t/2k)/(L·b).
    """
    area = _face_area(batch)
    across = batch.column(f"layers.{index}.thickness")
    across = across / batch.column(f"layers.{index}.ferrite.thermal_conductivity")
    beside = [channels[k] for k in (index - 1, index + 1) if k in channels]
    faces = [1 / duct.film + area / (2 * duct.capacity) for duct in beside]
    share = (faces[1] + across / 2) / (faces[0] + faces[1] + across) if len(faces) == 2 else 1.0
    return (share * faces[0] + share**2 * across / 2) / area


def range_warnings(design: "FerriteFilter") -> list[str]:
    """Warn of each channel whose flow lies outside the range of its correlation."""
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
        if found := [fault for fault, applies in faults.items() if applies]:
            warnings.append(
                f"the channel layers.{index} is outside the range of its correlation, so its thermal "
                f"figures are rough: {'; '.join(found)}"
            )
    return warnings


def warm_coolant_warnings(design: "FerriteFilter", layer_loss: Array, rise: Array) -> list[str]:
    """Warn of each channel that is warmed noticeably by heat that the estimate leaves out.

    That heat is the coolant's own absorption, and the heat of a second plate on the same channel.
    """
    warnings, absorbed = [], Batch(design).column("power") * layer_loss
    for index in design.channels:
        beside = [k for k in (index - 1, index + 1) if k in design.plates]
        if not beside:
            continue
        shared = absorbed[:, beside].min(axis=1) if len(beside) == 2 else 0.0
        warming = (absorbed[:, index] + shared).max() / channel_flow(Batch(design), index).capacity[0]
        if warming > 0.05 * rise.max():
            warnings.append(
                f"the coolant in layers.{index} warms by up to {warming:.3g} K more than temperature_rise "
                "counts, from its own absorption or a second plate; raise its flow"
            )
    return warnings


def add_heat_measures(response: Response, perturbed: PerturbedDesigns, names: Collection[str]) -> None:
    """Add the loss and thermal measures among `names` to `response`, with their derivatives.

    All but `pressure_drop` need `layer_loss` to be in `response` already.
    """
    batch, design = perturbed.batch, perturbed.batch.device
    plates = list(design.plates)
    rows: dict[str, Array] = {}
    if "pressure_drop" in names or "temperature_rise" in names:
        channels = {index: channel_flow(batch, index) for index in design.channels}
    if "pressure_drop" in names:
        rows["pressure_drop"] = _worst([duct.pressure_drop for duct in channels.values()])
    if "layer_loss" in response.values:
        losses = _perturbed_values(response, perturbed, "layer_loss")
        if "wall_loss" in names:
            leaving = sum(
                np.abs(_perturbed_values(response, perturbed, name)) ** 2 for name in ("s11", "s21")
            )
            rest = np.maximum(1 - leaving - losses.sum(axis=2), 0)
            rows["wall_loss"] = np.zeros_like(rest) if design.feed.conductivity is None else rest
        if "cooling_loss" in names:
            in_plates, elsewhere = losses[..., plates].sum(axis=2), np.delete(losses, plates, 2).sum(axis=2)
            rows["cooling_loss"] = elsewhere / np.where(in_plates > 0, in_plates, np.nan)
        if "heat_flux" in names:
            per_share = batch.column("power") / (2 * _face_area(batch))
            rows["heat_flux"] = _worst([per_share[:, None] * losses[..., k] for k in plates])
        if "temperature_rise" in names:
            rises = {k: batch.column("power") * _plate_resistance(batch, k, channels) for k in plates}
            rows["temperature_rise"] = _worst([rises[k][:, None] * losses[..., k] for k in plates])
    for name, values in rows.items():
        response.values[name] = values[0]
        if perturbed.paths:
            response.derivatives[name] = perturbed.differentiate(values)


def _perturbed_values(response: Response, perturbed: PerturbedDesigns, name: str) -> Array:
    """A measure of `response` with one row for each perturbed design, extrapolated from its derivatives."""
    value = response.values[name]
    return perturbed.extrapolate(value, response.derivatives[name]) if perturbed.paths else value[None]


def _worst(parts: list[Array]) -> Array:
    """The largest of `parts`, chosen on the unperturbed design and then used for every perturbed one.

    Where two parts tie, the derivative is therefore that of one of them.
    """
    stacked = np.stack(np.broadcast_arrays(*parts))
    return np.take_along_axis(stacked, stacked[:, :1].argmax(axis=0)[None], axis=0)[0]
