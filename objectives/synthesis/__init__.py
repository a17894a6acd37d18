"""Goals in; a structure, variables and starts out. One module for each device that has a theory."""

from ...forward.core.device import Device
from .layers import LayerSynthesis
from .lowpass import LowPassSynthesis
from .monoblock import MonoblockSynthesis
from .obstacles import ObstacleSynthesis
from .stepped import SteppedSynthesis
from .synthesis import Synthesis

_BY_KIND: dict[str, Synthesis] = {
    "layer_stack": LayerSynthesis(),
    "coaxial_line": LowPassSynthesis("inner_diameter"),
    "microstrip_line": LowPassSynthesis("width"),
    "monoblock_filter": MonoblockSynthesis(),
    "stepped_line": SteppedSynthesis(),
    "waveguide_obstacles": ObstacleSynthesis(),
}


def synthesis_for(device: type[Device]) -> Synthesis:
    return _BY_KIND.get(device.model_fields["kind"].default, Synthesis())
