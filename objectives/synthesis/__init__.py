"""Synthesis: uses a device's own theory to turn goals into structures, their variables and starting points.

`synthesis` defines the interface, and `structures` and `growth` define what it offers. `obstacles`,
`monoblock`, `lowpass`, `layers`, `ferrite`, `stepped` and `coupling_matrix` implement it for their devices.
`outside` adapts the synthesis of a kind in another package. The other modules hold the theory.
"""

from ...forward.core.device import Device
from .coupling_matrix import MatrixSynthesis
from .ferrite import FerriteSynthesis
from .layers import LayerSynthesis
from .lowpass import LowPassSynthesis
from .monoblock import MonoblockSynthesis
from .obstacles import ObstacleSynthesis
from .outside import REGISTERED
from .stepped import SteppedSynthesis
from .synthesis import Synthesis

_BY_KIND: dict[str, Synthesis] = {
    "coupling_matrix": MatrixSynthesis(),
    "ferrite_filter": FerriteSynthesis(),
    "layer_stack": LayerSynthesis(),
    "coaxial_line": LowPassSynthesis("inner_diameter"),
    "microstrip_line": LowPassSynthesis("width"),
    "monoblock_filter": MonoblockSynthesis(),
    "stepped_line": SteppedSynthesis(),
    "waveguide_obstacles": ObstacleSynthesis(),
}


def synthesis_for(device: type[Device]) -> Synthesis:
    """The synthesis for a kind of device. A device without one gets the base class, which offers nothing."""
    return REGISTERED.get(device) or _BY_KIND.get(device.model_fields["kind"].default, Synthesis())
