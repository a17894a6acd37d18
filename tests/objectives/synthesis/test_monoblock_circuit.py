"""The coupled-resonator theory of a monoblock, against the block's own response."""

import numpy as np
import pytest
from scipy.signal import find_peaks

from wavefit.forward import MonoblockFilter
from wavefit.objectives.synthesis.coupled_resonators import circuit_of


@pytest.mark.parametrize("open_end", ["fringing", "ideal"])
def test_a_weakly_tapped_pair_peaks_where_its_circuit_resonates(open_end):
    block = MonoblockFilter(
        width=10e-3,
        height=4e-3,
        eps_r=10,
        length=8e-3,
        conductors=[{"x": x, "y": 2e-3, "radius": 0.5e-3} for x in (3.2e-3, 6.8e-3)],
        holes=[{"x": 5e-3, "y": 2e-3, "radius": 0.7e-3}],
        taps=[{"conductor": index, "height": 0.2e-3} for index in (0, 1)],
        open_end=open_end,
    )
    circuit = circuit_of(block)
    frequency = circuit.frequencies[0] * np.linspace(0.96, 1.04, 2001)
    low, high = frequency[find_peaks(np.abs(block.solve(frequency, ["s21"]).values["s21"]))[0]]
    # The open end lowers this pair by about 1%, which is ten times the tolerance.
    assert (low + high) / 2 == pytest.approx(circuit.frequencies[0], rel=1e-3)
    assert 2 * (high - low) / (high + low) == pytest.approx(circuit.couplings[0], rel=0.02)
