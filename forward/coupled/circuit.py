"""What a result says of a `coupling_matrix`: its numbers in SI units, as tables, and as a diagram."""

import math
from typing import TYPE_CHECKING, Annotated

import numpy as np

from ..core.spec import Floats, Frequency, Number, Spec, Unit
from .diagram import Diagram, coupled_pairs, node_names, topology_diagram
from .parameters import coupling_coefficient, external_q, resonator_frequencies
from .response import bandpass_frequency
from .topology import transmission_zeros, zero_count

if TYPE_CHECKING:
    from .device import CouplingMatrix


class Coupling(Spec):
    """The coupling between two resonators."""

    between: tuple[int, int]
    """The two resonators, counted from 1."""
    k: Number
    """The coupling coefficient, a pure number with a sign."""


class ExternalQ(Spec):
    """The coupling between a resonator and a port."""

    between: tuple[int, int]
    """The two nodes. The source is node 0, and the load is node N + 1."""
    q: Number
    """The external Q."""


class TextTable(Spec):
    """A table for people, in which every cell is text."""

    title: str
    """What it shows."""
    head: tuple[str, ...]
    """The columns' headings."""
    rows: tuple[tuple[str, ...], ...]
    """The cells, row by row."""


class CircuitText(Spec):
    """A circuit for people."""

    note: str
    """A sentence or two about it."""
    diagram: Diagram
    """Its topology."""
    tables: tuple[TextTable, ...]
    """Its numbers, with their units."""


class Circuit(Spec):
    """The entry `circuit` of result.json."""

    centre: Frequency
    """The centre frequency to which `matrix` is normalised, in Hz."""
    bandwidth: Frequency
    """The bandwidth to which `matrix` is normalised, in Hz."""
    matrix: tuple[tuple[Number, ...], ...]
    """The normalised coupling matrix, of N + 2 rows from the source to the load."""
    unloaded_q: Number | None
    """The resonators' unloaded Q, or None if they have no loss."""
    resonator_frequencies: tuple[Annotated[float, Unit("Hz")], ...]
    """Where each resonator rings alone, in Hz."""
    couplings: tuple[Coupling, ...]
    """One for each entry between two resonators that is not 0."""
    external_qs: tuple[ExternalQ, ...]
    """One for each entry between a resonator and a port that is not 0."""
    transmission_zeros: tuple[Annotated[float, Unit("Hz")], ...]
    """The frequencies in Hz at which the filter would pass nothing if it had no loss."""
    shown: CircuitText
    """All this as text and as a diagram."""


def circuit_of(device: "CouplingMatrix") -> Circuit:
    matrix, band, load = device.array(), (device.centre, device.bandwidth), device.order + 1
    couplings, external_qs = [], []
    for i, j in coupled_pairs(matrix):
        if i > 0 and j < load:
            couplings.append(Coupling(between=(i, j), k=coupling_coefficient(matrix[i, j], *band)))
        elif j - i < load:
            external_qs.append(ExternalQ(between=(i, j), q=external_q(matrix[i, j], *band)))
    frequencies, zeros = (
        resonator_frequencies(matrix, *band),
        transmission_zeros(matrix, zero_count(matrix != 0)),
    )
    on_axis = np.sort(bandpass_frequency(zeros[zeros.imag == 0].real, *band))
    tables = (
        _matrix_table(matrix),
        _coupling_table(device, couplings, external_qs),
        _resonator_table(device, frequencies),
    )
    note = _note(device, on_axis, len(zeros) - len(on_axis))
    return Circuit(
        centre=device.centre,
        bandwidth=device.bandwidth,
        matrix=matrix.tolist(),
        unloaded_q=device.unloaded_q,
        resonator_frequencies=frequencies.tolist(),
        couplings=tuple(couplings),
        external_qs=tuple(external_qs),
        transmission_zeros=on_axis.tolist(),
        shown=CircuitText(note=note, diagram=topology_diagram(matrix), tables=tables),
    )


def _megahertz(device: "CouplingMatrix", frequency: float) -> str:
    """A frequency in MHz, to a thousandth of the bandwidth or finer."""
    decimals = max(3 - math.floor(math.log10(device.bandwidth / 1e6)), 0)
    return f"{frequency / 1e6:z.{decimals}f}"


def _note(device: "CouplingMatrix", on_axis: Floats, off_axis: int) -> str:
    loss = f"unloaded Q {device.unloaded_q:.0f}" if device.unloaded_q else "no loss"
    centre, bandwidth = _megahertz(device, device.centre), _megahertz(device, device.bandwidth)
    zeros = [f"{', '.join(_megahertz(device, zero) for zero in on_axis)} MHz"] if len(on_axis) else []
    if off_axis:
        zeros.append(f"{off_axis} at complex frequencies")
    return (
        f"Centre {centre} MHz, bandwidth {bandwidth} MHz, {loss}. "
        f"Transmission zeros: {'; '.join(zeros) or 'none'}."
    )


def _matrix_table(matrix: Floats) -> TextTable:
    names = node_names(len(matrix) - 2)
    rows = [
        (name, *(f"{entry:z.4f}" if entry else "0" for entry in row))
        for name, row in zip(names, matrix, strict=True)
    ]
    return TextTable(title="Coupling matrix", head=("M", *names), rows=tuple(rows))


def _coupling_table(
    device: "CouplingMatrix", couplings: list[Coupling], external_qs: list[ExternalQ]
) -> TextTable:
    cells = {each.between: ("", "", f"{each.q:#.5g}".rstrip(".")) for each in external_qs}
    for each in couplings:
        cells[each.between] = f"{each.k:#.4g}", _megahertz(device, each.k * device.centre), ""
    names = node_names(device.order)
    pairs = [pair for pair in coupled_pairs(device.array()) if pair in cells]
    rows = tuple((f"{names[i]}-{names[j]}", *cells[i, j]) for i, j in pairs)
    return TextTable(title="Couplings", head=("Coupling", "k", "k × centre (MHz)", "External Q"), rows=rows)


def _resonator_table(device: "CouplingMatrix", frequencies: Floats) -> TextTable:
    rows = tuple(
        (str(number), _megahertz(device, frequency), _megahertz(device, frequency - device.centre))
        for number, frequency in enumerate(frequencies, 1)
    )
    return TextTable(
        title="Resonators", head=("Resonator", "Frequency (MHz)", "From centre (MHz)"), rows=rows
    )
