"""The base class and solver of the coaxial and microstrip lines, whose sections have physical sizes.

Each kind of line supplies the elements of its equivalent circuit, and `ladder` solves that circuit.
"""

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
from ..core.spec import Array, Floats, Impedance
from ..drawing.callouts import Part, Size, from_datum, horizontal, vertical
from ..metals import Metallic
from .cascade import PORTS
from .ladder import Elements, SolvedLadder, by_name

MAX_SECTIONS = 64
# The note for a drawing that uses `section_parts`.
NEARER_END = "Lengths from A run to each section's nearer end."
# This frequency is solved in place of 0 Hz, where a lossy line has no finite impedance.
_LOWEST_FREQUENCY = 1e-6
# The step of the central differences, near the cube root of the machine precision.
_RELATIVE_STEP = 1e-5
# To bound memory, frequencies are solved in chunks whose matrices have about this many entries together.
_MAX_ENTRIES = 2**19


class LadderModel(Protocol):
    """The equivalent circuit of one design, at given frequencies.

    lengths: the lengths of its lines in metres, which fringing fields may make differ from the sections'.
    is_dual: whether voltages and currents are exchanged, so that `elements.shunt` holds series impedances.
    """

    elements: Elements
    lengths: Floats
    is_dual: bool

    def ds_dlengths(self, ladder: SolvedLadder, sections: list[int]) -> Array:
        """∂S/∂length of these sections, given the solved `ladder`, as (frequency, port, port, section)."""


class SectionedLine(Device, Metallic):
    """A chain of line sections between two ports of the same `impedance`.

    A subclass declares `sections`, listed from port 1, each of which has a `length`.
    """

    impedance: Impedance = 50.0
    if TYPE_CHECKING:
        sections: tuple[Any, ...]

    differentiable: ClassVar[bool] = True
    steps_depend_on_lengths: ClassVar[bool] = False
    """Whether the steps change so much with the sections' lengths that a synthesis cannot hold them fixed."""

    @abstractmethod
    def impedances(self) -> Floats:
        """Each section's characteristic impedance in ohms, without loss or dispersion."""

    @abstractmethod
    def indices(self) -> Floats:
        """Each section's refractive index √ε_eff, without loss or dispersion."""

    @abstractmethod
    def rough_model(self, frequency: Floats) -> LadderModel:
        """The cheapest equivalent circuit that is accurate enough for a synthesis to start from."""

    def transverse_resonance(self) -> float:
        """The lowest frequency in Hz at which a section resonates across its width, if the model has one."""
        return float("inf")

    def lengths(self) -> Floats:
        return np.array([section.length for section in self.sections])

    def section_parts(self, field: str, heading: str, prefix: str = "") -> list[Part]:
        """The sections as parts of a drawing whose axis lies on y = 0.

        Each part's cells are its distance from the datum, its length, and its size across the axis. That size
        is the section's `field`; `heading` names its column, and `prefix` precedes its number.
        """
        faces, halves = self.faces(), [getattr(section, field) / 2 for section in self.sections]
        parts, lengths = [], dict[str, float]()
        for index, ((near, far), half) in enumerate(zip(pairwise(faces), halves, strict=True)):
            path, middle = f"sections.{index}", (near + far) / 2
            cells = (
                from_datum((0, -halves[0]), (near, -half), dict(lengths)),
                horizontal("Length", (near, -half), (far, -half), f"{path}.length", role="optional"),
                vertical(
                    heading, (middle, -half), (middle, half), f"{path}.{field}", "across", prefix=prefix
                ),
            )
            parts.append(Part(str(index + 1), (middle, half), cells))
            lengths[f"{path}.length"] = 1
        return parts

    def overall_length(self, y: float) -> Size:
        """The dimension of the whole line's length, measured at the height `y` of the drawing."""
        lengths = {f"sections.{index}.length": 1 for index in range(len(self.sections))}
        return replace(horizontal("Overall length", (0, y), (self.faces()[-1], y)), fields=lengths)

    def faces(self) -> list[float]:
        """The position of each step along the line, in metres from the first."""
        return np.cumsum([0.0, *self.lengths()]).tolist()

    def measures(self) -> Mapping[str, Measure]:
        return TWO_PORT | {"impedances": Measure("ohm", axes=1), "length": Measure("m")}

    def ripples(self, low: float, high: float) -> float:
        # A filter's ripples crowd into its passband, so there can be one for every two sections.
        return max(2 * float(self.indices() @ self.lengths()) / C0 * (high - low), len(self.sections) / 2)

    def port_impedances(self) -> tuple[float, ...]:
        return self.impedance, self.impedance


def above_zero(frequency: Floats) -> Floats:
    """Replace 0 Hz by a tiny frequency at which a lossy line can be solved."""
    return np.maximum(frequency, _LOWEST_FREQUENCY)


def solve_sections(
    line: SectionedLine, request: Request, model: Callable[[Any, Floats], LadderModel], unknowns: int = 2
) -> Response:
    """Solve one design. `model` builds the equivalent circuit of a design at given frequencies.

    The largest matrix that is solved at each frequency has this many `unknowns` for each section.

    Derivatives with respect to lengths are exact. For any other field, central differences give the
    derivatives of the circuit's elements, and those of S follow exactly from them.
    """
    perturbed = {path: _perturb(line, path) for path in request.wrt}
    response = Response({"impedances": line.impedances(), "length": line.lengths().sum()})
    for name, read in (("impedances", type(line).impedances), ("length", lambda each: each.lengths().sum())):
        if name in request.measures and request.wrt:
            differences = [(read(up) - read(down)) / span for up, down, span in perturbed.values()]
            response.derivatives[name] = np.stack(differences, axis=-1)
    if not request.measures & PORTS.keys():
        return response

    values, derivatives = [], []
    # The section whose length each column of the derivatives is for, if it is for a length.
    sections = {k: int(path.split(".")[1]) for k, path in enumerate(request.wrt) if path.endswith(".length")}
    chunk_size = max(_MAX_ENTRIES // (unknowns * len(line.sections) + 1) ** 2, 1)
    for start in range(0, len(request.frequency), chunk_size):
        frequency = above_zero(request.frequency[start : start + chunk_size])
        circuit = model(line, frequency)
        ladder = SolvedLadder(circuit.elements)
        values.append(ladder.s)
        derivatives.append(np.empty((*ladder.s.shape, len(request.wrt)), dtype=complex))
        if sections:
            derivatives[-1][..., list(sections)] = circuit.ds_dlengths(ladder, list(sections.values()))
        for column, path in enumerate(request.wrt):
            if column not in sections:
                up, down, span = perturbed[path]
                pairs = zip(model(up, frequency).elements, model(down, frequency).elements, strict=True)
                change = Elements(*((high - low) / span for high, low in pairs))
                derivatives[-1][..., column] = ladder.derivative_from(change)
    response.values |= by_name(np.concatenate(values))
    if request.wrt:
        response.derivatives |= by_name(np.concatenate(derivatives))
    # The circuit is solved exactly, so its only error is rounding, which each step's mismatch magnifies.
    impedances = np.append(line.impedances(), line.impedance)
    response.error_estimate = float(
        64 * np.finfo(float).eps * len(impedances) * impedances.max() / impedances.min()
    )
    return response


def _perturb(line: SectionedLine, path: str) -> tuple[SectionedLine, SectionedLine, float]:
    """The two designs of a central difference in one field, and the difference of that field between them."""
    if not line.is_number(path):
        raise DeviceError(f"{path!r} is no number of this line; name one such as sections.0.length")
    value = line.at(path)
    step = _RELATIVE_STEP * (1.0 if path.endswith("tan_delta") else value)
    return line.replaced({path: value + step}), line.replaced({path: value - step}), 2 * step
