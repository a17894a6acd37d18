"""The `waveguide_obstacles` description."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from annotated_types import MaxLen, MinLen

from ..batch import Batch, Fidelity, Request, Solution, solve_each
from ..device import ONE_PORT, TWO_PORT, Device, Gap, Measure
from ..errors import DeviceError, FrequencyError
from ..guide import Guide
from ..layers import Load
from ..spec import Accuracy, Floats, Length
from ..views import Drawing
from .clearances import obstacle_gaps
from .cost import solve_seconds
from .drawing import top_view
from .layout import Layout
from .parts import Obstacle, Slab
from .solver import MAX_WAVENUMBER, solve_design

# Every pair of obstacles is a constraint.
_MAX_OBSTACLES = 200

_RESONANCES = {
    name: Measure(unit, over="band", axes=1, paired_by="resonances")
    for name, unit in (("resonances", "Hz"), ("loaded_q", ""), ("peak_widths", "Hz"))
}


class WaveguideObstacles(Device):
    """Perfectly conducting obstacles in an empty guide, in any order.

    The reference planes are the lowest and the highest mid-plane. A `short`, that far behind the highest,
    makes the device a one-port resonator.
    """

    kind: Literal["waveguide_obstacles"] = "waveguide_obstacles"
    guide: Guide
    obstacles: Annotated[tuple[Obstacle, ...], MinLen(1), MaxLen(_MAX_OBSTACLES)]
    short: Length | None = None
    load: Load | Literal["short"] | None = None
    load_distance: Length = 0.0
    accuracy: Accuracy = 1e-6

    differentiable: ClassVar[bool] = True

    def _refuse_unsolved(self, batch: Batch[Self]) -> None:
        asked = {"guide.conductivity": self.guide.conductivity, "load": self.load}
        for index, obstacle in enumerate(self.obstacles):
            path = f"obstacles.{index}"
            asked[f"{path}.type"] = isinstance(obstacle, Slab)  # type: ignore[assignment]
            asked[f"{path}.corner_radius"] = getattr(obstacle, "corner_radius", 0)
        for path, value in (asked | {"load_distance": self.load_distance}).items():
            if value or path in batch.values:
                raise DeviceError(f"waveguide_obstacles does not solve {path} yet; remove it", path)

    def measures(self) -> Mapping[str, Measure]:
        return TWO_PORT if self.short is None else ONE_PORT | _RESONANCES

    def instead_of(self, measure: str) -> str | None:
        if measure in _RESONANCES:
            return "resonances belong to a shorted guide; add `short`, its distance behind the last obstacle"
        if measure in TWO_PORT:
            return "a guide with a short has one port; remove the short, or ask for s11 or resonances"
        return None

    def solve_batch(self, batch: Batch[Self], request: Request) -> Solution:
        self._refuse_unsolved(batch)
        layout = Layout(self.guide, self.obstacles, self.short)
        for path in request.wrt:
            layout.motion(path)  # A wrong path is the caller's error, not a failure of each design.
        return solve_each(batch, request, solve_design)

    def gaps(self, batch: Batch[Self]) -> list[Gap]:
        if any(isinstance(obstacle, Slab) for obstacle in self.obstacles):
            self._refuse_unsolved(batch)
        return obstacle_gaps(batch, self.obstacles, self.short is not None)

    def frequency_range(self) -> tuple[float, float]:
        return self.guide.cutoff, MAX_WAVENUMBER * self.guide.cutoff

    def check_frequencies(self, frequency: Floats) -> list[str]:
        if frequency.max() > self.frequency_range()[1]:
            raise FrequencyError(
                f"{frequency.max() / 1e9:.6g} GHz is over {MAX_WAVENUMBER} times the guide's cutoff of "
                f"{self.guide.cutoff / 1e9:.6g} GHz; check the units of the frequency and of the guide"
            )
        return self.guide.check_frequencies(frequency)

    def cost(self, points: int, fidelity: Fidelity) -> float:
        return solve_seconds(Layout(self.guide, self.obstacles, self.short), points, fidelity)

    def has_coarse_model(self) -> bool:
        return True

    def port_wavenumber(self, frequency: Floats) -> Floats:
        return self.guide.wavenumber(frequency)

    def drawing(self) -> Drawing:
        return top_view(self.guide, self.obstacles, self.short)
