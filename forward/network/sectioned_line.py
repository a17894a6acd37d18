"""What coaxial and microstrip lines share: sections of real size, solved as a ladder."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np

from ..core.batch import Request, Response
from ..core.constants import C0
from ..core.device import TWO_PORT, Device, Measure
from ..core.errors import DeviceError
from ..core.spec import Array, Conductivity, Floats, Impedance
from ..drawing import callouts
from ..drawing.callouts import Part, Size
from .cascade import PORTS
from .ladder import Elements, SolvedLadder, by_name

MAX_SECTIONS = 64
# How a drawing of `section_parts` is to be read.
NEARER_END = "Lengths from A run to each section's nearer end."
# Stands in for 0 Hz, where a lossy line has no finite impedance.
_LOWEST_FREQUENCY = 1e-6
_RELATIVE_STEP = 1e-5
# Frequencies are solved in groups whose matrices have about this many entries together.
_ENTRIES = 2**19


class Model(Protocol):
    """One design at given frequencies."""

    elements: Elements

    def shunt_by_length(self, section: int) -> Array | None:
        """How the steps' admittances change with a section's length; None if they do not."""


class SectionedLine(Device):
    """`sections`, each with a `length`, from port 1. Both ports have the `impedance`."""

    impedance: Impedance = 50.0
    conductivity: Conductivity | None = None
    if TYPE_CHECKING:
        sections: tuple[Any, ...]

    differentiable: ClassVar[bool] = True

    @abstractmethod
    def impedances(self) -> Floats:
        """Each section's, in ohms, without loss or dispersion."""

    @abstractmethod
    def indices(self) -> Floats:
        """Each section's √ε_eff, without loss or dispersion."""

    @abstractmethod
    def rough_model(self, frequency: Floats) -> Model:
        """The cheapest one that is worth designing on."""

    def lengths(self) -> Floats:
        return np.array([section.length for section in self.sections])

    def section_parts(self, field: str, heading: str, prefix: str = "") -> list[Part]:
        """For a view with its axis on y = 0. The `field` is a section's size across that axis."""
        faces, halves = self.faces(), [getattr(section, field) / 2 for section in self.sections]
        parts, lengths = [], dict[str, float]()
        for index, ((near, far), half) in enumerate(zip(pairwise(faces), halves, strict=True)):
            path, middle = f"sections.{index}", (near + far) / 2
            width = callouts.across(heading, (middle, -half), (middle, half), f"{path}.{field}", "across")
            cells = (
                callouts.from_datum((0, -halves[0]), (near, -half), dict(lengths)),
                replace(
                    callouts.along("Length", (near, -half), (far, -half), f"{path}.length"), role="spare"
                ),
                replace(width, prefix=prefix),
            )
            parts.append(Part(str(index + 1), (middle, half), cells))
            lengths[f"{path}.length"] = 1
        return parts

    def overall_length(self, y: float) -> Size:
        lengths = {f"sections.{index}.length": 1 for index in range(len(self.sections))}
        return replace(callouts.along("Overall length", (0, y), (self.faces()[-1], y)), fields=lengths)

    def faces(self) -> list[float]:
        """Where each step lies, from the first."""
        return np.cumsum([0.0, *self.lengths()]).tolist()

    def measures(self) -> Mapping[str, Measure]:
        return TWO_PORT | {"impedances": Measure("ohm", axes=1), "length": Measure("m")}

    def ripples(self, low: float, high: float) -> float:
        # A filter's ripples crowd into its passband, so there can be one for every two sections.
        return max(2 * float(self.indices() @ self.lengths()) / C0 * (high - low), len(self.sections) / 2)

    def port_impedances(self) -> tuple[float, ...]:
        return self.impedance, self.impedance


def above_zero(frequency: Floats) -> Floats:
    return np.maximum(frequency, _LOWEST_FREQUENCY)


def solve_sections(line: SectionedLine, request: Request, model: Callable[[Any, Floats], Model]) -> Response:
    """Derivatives by lengths are exact. Other fields move the elements, by central differences."""
    neighbours = {path: _neighbours(line, path) for path in request.wrt}
    response = Response({"impedances": line.impedances(), "length": line.lengths().sum()})
    for name, read in (("impedances", type(line).impedances), ("length", lambda each: each.lengths().sum())):
        if name in request.measures and request.wrt:
            slopes = [(read(up) - read(down)) / span for up, down, span in neighbours.values()]
            response.derivatives[name] = np.stack(slopes, axis=-1)
    if not request.measures & PORTS.keys():
        return response

    values, changes = [], []
    size = max(_ENTRIES // (2 * len(line.sections) + 1) ** 2, 1)
    for start in range(0, len(request.frequency), size):
        frequency = above_zero(request.frequency[start : start + size])
        own = model(line, frequency)
        ladder = SolvedLadder(own.elements)
        values.append(ladder.s)
        changes.append(np.empty((*ladder.s.shape, len(request.wrt)), dtype=complex))
        by_length = ladder.by_angle() * (own.elements.angle / line.lengths())[:, None, None]
        for column, path in enumerate(request.wrt):
            if path.endswith(".length"):
                shunt = own.shunt_by_length(index := int(path.split(".")[1]))
                slope = by_length[..., index] + (0 if shunt is None else ladder.by_shunt(shunt))
            else:
                up, down, span = neighbours[path]
                pairs = zip(model(up, frequency).elements, model(down, frequency).elements, strict=True)
                slope = ladder.slope(Elements(*((high - low) / span for high, low in pairs)))
            changes[-1][..., column] = slope
    response.values |= by_name(np.concatenate(values))
    response.derivatives |= by_name(np.concatenate(changes)) if request.wrt else {}
    # Rounding, which each step's mismatch magnifies.
    levels = np.append(line.impedances(), line.impedance)
    response.error_estimate = float(64 * np.finfo(float).eps * len(levels) * levels.max() / levels.min())
    return response


def _neighbours(line: SectionedLine, path: str) -> tuple[SectionedLine, SectionedLine, float]:
    """The designs a step either way along a field, and the span between them."""
    if not line.is_number(path):
        raise DeviceError(f"{path!r} is no number of this line; name one such as sections.0.length")
    value = line.at(path)
    step = _RELATIVE_STEP * (1.0 if path.endswith("tan_delta") else value)
    return line.replaced({path: value + step}), line.replaced({path: value - step}), 2 * step
