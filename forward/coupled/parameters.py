"""What a coupling matrix asks of the real part: its resonators' frequencies, couplings k and external Qs."""

import numpy as np

from ..core.spec import Floats
from .response import bandpass_frequency


def resonator_frequencies(matrix: Floats, centre: float, bandwidth: float) -> Floats:
    """The frequency in Hz at which each resonator rings alone, where w = −M[i, i]."""
    return bandpass_frequency(-np.diag(matrix)[1:-1], centre, bandwidth)


def coupling_coefficient(entry: float, centre: float, bandwidth: float) -> float:
    """k = FBW·M[i, j], for the entry that couples two resonators."""
    return entry * bandwidth / centre


def external_q(entry: float, centre: float, bandwidth: float) -> float:
    """Qe = 1/(FBW·M[i, j]²), for the entry that couples a resonator to a port."""
    return centre / (bandwidth * entry**2)
