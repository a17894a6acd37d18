"""The figures that a result gives for a coupling matrix are those that a bench would measure."""

import numpy as np
import pytest

from wavefit.forward import CouplingMatrix
from wavefit.forward.coupled.chebyshev import transversal
from wavefit.forward.coupled.response import bandpass_frequency
from wavefit.forward.coupled.topology import cascade, cascade_sections, fold

CENTRE, BANDWIDTH = 2e9, 2e7


def device(matrix):
    clean = np.where(np.abs(matrix) < 1e-10, 0, matrix)
    return CouplingMatrix(centre=CENTRE, bandwidth=BANDWIDTH, matrix=clean.tolist())


def test_a_lone_resonator_rings_at_its_frequency_with_its_external_q():
    lone = device([[0, 0.8, 0], [0.8, 0.5, 0], [0, 0, 0]])
    (frequency,), (external,) = lone.circuit().resonator_frequencies, lone.circuit().external_qs
    assert frequency < CENTRE
    below, at, above = lone.solve(frequency + np.array([-1.0, 0, 1])).values["s11"]
    assert at == pytest.approx(1)
    # The delay of the reflection at resonance is 4·Qe/ω₀.
    delay = -np.angle(above / below) / (4 * np.pi)
    assert external.q == pytest.approx(2 * np.pi * CENTRE * delay / 4, rel=5e-3)


def test_two_resonators_split_by_their_coupling():
    pair = device([[0, 0.03, 0, 0], [0.03, 0, 0.9, 0], [0, 0.9, 0, 0.03], [0, 0, 0.03, 0]])
    offsets = np.linspace(0.4, 0.5, 2001) * BANDWIDTH
    low, high = (
        f[np.abs(pair.solve(f).values["s21"]).argmax()] for f in (CENTRE - offsets, CENTRE + offsets)
    )
    (coupling,) = pair.circuit().couplings
    assert coupling.between == (1, 2)
    assert coupling.k == pytest.approx((high**2 - low**2) / (high**2 + low**2), rel=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_the_zeros_of_any_topology_are_listed(seed):
    rng = np.random.default_rng(seed)
    order = int(rng.integers(4, 21))
    count = rng.integers(1, min(2 * (order - 1) // 3, 8) + 1)
    zeros = np.sort(rng.choice([-1, 1], count) * (1 + 10 ** rng.uniform(-1.5, 1, count)))
    matrix = transversal(order, 20, zeros)
    for form in (fold(matrix)[0], cascade(matrix, cascade_sections(order, zeros, in_pairs=bool(seed % 2)))):
        listed = device(form).circuit().transmission_zeros
        assert listed == pytest.approx(bandpass_frequency(zeros, CENTRE, BANDWIDTH), abs=1e-3 * BANDWIDTH)


def test_a_delay_equaliser_has_no_zero_on_the_frequency_axis():
    circuit = device(fold(transversal(6, 20, [0.9j, -0.9j]))[0]).circuit()
    assert circuit.transmission_zeros == ()
    assert "2 at complex frequencies" in circuit.shown.note


def test_the_diagram_of_a_folded_filter_has_two_rows():
    diagram = device(fold(transversal(6, 20, [-2, -1.5, 1.5, 2]))[0]).circuit().shown.diagram
    assert diagram.text == (
        "S---1---2---3---4---5---6---L",
        "    |   '....(-)....'   |",
        "    '........(+)........'",
    )
    cross = [
        (diagram.nodes[link.first], diagram.nodes[link.second]) for link in diagram.links if not link.is_main
    ]
    assert [(a.name, b.name, b.x - a.x, b.y - a.y) for a, b in cross] == [("2", "5", 0, 1), ("1", "6", 0, 1)]
