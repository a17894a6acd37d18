"""The device `shielded_line`: its fields, and which measures a given cross-section offers."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from annotated_types import MaxLen, MinLen

from ..core.arguments import Parts, default
from ..core.batch import Batch, Fidelity, Request, Solution, solve_each
from ..core.device import Device, Gap, Measure
from ..core.errors import DeviceError
from ..core.spec import (
    Accuracy,
    Floats,
    Frequency,
    Length,
    LossTangent,
    Permittivity,
    PositiveLength,
)
from ..drawing.views import Chart, Drawing, FieldMap
from ..metals import Metallic
from .clearances import line_gaps
from .cross_section import CrossSection, is_symmetric_pair
from .drawing import cross_section
from .line_parameters import ANY_LINE, METAL_LOSS_MEASURES, ONE_CONDUCTOR, SEVERAL_CONDUCTORS, SYMMETRIC_PAIR
from .parts import Conductor, Hole, Slot
from .potential import potential_maps
from .solver import COARSE_TOLERANCE, KNIFE_EDGE_WARNING, solve_line, tolerance

# What to suggest in place of a measure that needs one conductor or a symmetric pair, by its name's prefix.
_GENERAL_MEASURES = {
    "k": "coupling.0.1 (from k_L and k_C)",
    "eps": "eps_eff.0",
    "z": "mode_z.0",
    "q": "mode_q.0",
}


class ShieldedLine(Device, Metallic):
    """Round conductors and holes in a rectangular shield that is filled with a dielectric of `eps_r`.

    The origin is the shield's lower left inner corner. `clearance` is the minimum distance between any two
    parts, and from a conductor or hole to a wall. Lengths are in metres. Only Q needs `frequency`, in Hz,
    and a `conductivity` in S/m or the name of a `metal` or a `plating`.
    """

    kind: Literal["shielded_line"] = "shielded_line"
    width: PositiveLength
    height: PositiveLength
    eps_r: Permittivity = 1.0
    tan_delta: LossTangent = 0.0
    conductors: Annotated[Parts[Conductor], MinLen(1), MaxLen(64)]
    holes: Annotated[Parts[Hole], MaxLen(128)] = default(())
    slots: Annotated[Parts[Slot], MaxLen(32)] = default(())
    clearance: Length = 0.0
    frequency: Frequency | None = None
    accuracy: Accuracy = 1e-6

    differentiable: ClassVar[bool] = True

    def circles(self) -> dict[str, Conductor | Hole]:
        """The conductors and then the holes, keyed by their paths, such as "holes.0"."""
        groups: dict[str, tuple[Conductor | Hole, ...]] = {"conductors": self.conductors, "holes": self.holes}
        return {f"{group}.{k}": part for group, parts in groups.items() for k, part in enumerate(parts)}

    def measures(self) -> Mapping[str, Measure]:
        offered = ANY_LINE | (ONE_CONDUCTOR if len(self.conductors) == 1 else SEVERAL_CONDUCTORS)
        if is_symmetric_pair(CrossSection.of(self)):
            offered = SYMMETRIC_PAIR | offered
        return {name: measure for name, measure in offered.items() if not self._missing_loss(name)}

    def instead_of(self, measure: str) -> str | None:
        if measure in self.measures():
            return None
        return self._missing_loss(measure) or self._wrong_layout(measure)

    def _missing_loss(self, measure: str) -> str | None:
        """Explain why a Q cannot be given for lack of a loss model, or return None if it can."""
        if measure == "mode_q_dielectric" and not (self.tan_delta or any(h.tan_delta for h in self.holes)):
            return "the dielectrics are lossless, so their Q is infinite; give a tan_delta"
        if measure not in METAL_LOSS_MEASURES:
            return None
        if self.slots:
            return (
                f"{KNIFE_EDGE_WARNING}; remove the slots, or give a tan_delta and ask for mode_q_dielectric.0"
            )
        missing = [name for name in ("frequency", "conductivity") if getattr(self, name) is None]
        if missing:
            return (
                f"Q needs the device's {' and '.join(missing)}; "
                "give both, such as frequency: 1 GHz and conductivity: 5.8e7 S/m for copper"
            )
        return None

    def _wrong_layout(self, measure: str) -> str | None:
        """Explain why a measure does not suit this number or arrangement of conductors."""
        count, family = len(self.conductors), measure.partition("_")[0]
        if measure in ONE_CONDUCTOR:
            of_pair = f"{family}_even, {family}_odd or " if f"{family}_even" in self.measures() else ""
            return (
                f"{count} conductors have {count} modes; "
                f"ask for {of_pair}{_GENERAL_MEASURES[family]} and so on"
            )
        if measure not in SYMMETRIC_PAIR | SEVERAL_CONDUCTORS:
            return None
        if count == 1:
            return "it needs a second conductor; add one, or ask for z, q or eps_eff.0"
        fault = "this pair is not symmetric" if count == 2 else f"this line has {count} conductors"
        return (
            f"even and odd modes need a mirror-symmetric pair, and {fault}; "
            f"ask for {_GENERAL_MEASURES[family]} instead"
        )

    def solve_batch(self, batch: Batch[Self], request: Request) -> Solution:
        for path in request.wrt:
            if not self.is_number(path):
                raise DeviceError(f"{path!r} is no number of this line; name one such as conductors.0.radius")
        return solve_each(batch, request, solve_line)

    def gaps(self, batch: Batch[Self]) -> list[Gap]:
        return line_gaps(batch)

    def check_geometry(self) -> None:
        super().check_geometry()
        CrossSection.of(self).check_contacts()

    def has_coarse_model(self) -> bool:
        return tolerance(self, "fine") < COARSE_TOLERANCE

    def cost(self, points: int, fidelity: Fidelity) -> float:
        circles, slots = len(self.conductors) + len(self.holes), len(self.slots)
        passes, effort = {"coarse": (1.0, 0.3), "fine": (1.0, 1.0), "verify": (2.2, 4.0)}[fidelity]
        return passes * (1e-3 + 4e-4 * slots) + effort * (
            3e-5 * circles**2 + 1e-4 * slots * (circles + slots)
        )

    def omissions(self) -> list[str]:
        omitted = ["the line's ends", "the metal's roughness"]
        return [*omitted, "a slot's radiation and wall thickness"] if self.slots else omitted

    def drawing(self) -> Drawing:
        return cross_section(self)

    def charts(self, frequency: Floats, states: Mapping[str, Self]) -> list[Chart | FieldMap]:
        return [*potential_maps(CrossSection.of(self))]
