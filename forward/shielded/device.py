"""The `shielded_line` description."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from annotated_types import MaxLen, MinLen

from ..core.batch import Batch, Fidelity, Request, Solution, solve_each
from ..core.device import Device, Gap, Measure
from ..core.errors import DeviceError
from ..core.spec import (
    Accuracy,
    Conductivity,
    Floats,
    Frequency,
    Length,
    LossTangent,
    Permittivity,
    PositiveLength,
)
from ..drawing.views import Chart, Drawing, FieldMap
from .drawing import cross_section
from .layout import is_symmetric_pair, line_gaps
from .measures import ANY_LINE, NEED_METAL_LOSS, ONE_CONDUCTOR, SEVERAL_CONDUCTORS, SYMMETRIC_PAIR
from .parts import Conductor, Hole, Slot
from .potential import potential_maps
from .section import Section
from .solver import COARSE_TOLERANCE, KNIFE_EDGE, solve_line, tolerance

_FOR_ANY_LINE = {"k": "coupling.0.1 (from k_L and k_C)", "eps": "eps_eff.0", "z": "mode_z.0", "q": "mode_q.0"}


class ShieldedLine(Device):
    """Round conductors and holes in a rectangular shield filled with `eps_r`, origin at the lower left.

    `clearance` is the least distance between any two parts, and from a conductor or hole to a wall.
    `frequency` and `conductivity` serve only for Q.
    """

    kind: Literal["shielded_line"] = "shielded_line"
    width: PositiveLength
    height: PositiveLength
    eps_r: Permittivity = 1.0
    tan_delta: LossTangent = 0.0
    conductors: Annotated[tuple[Conductor, ...], MinLen(1), MaxLen(64)]
    holes: Annotated[tuple[Hole, ...], MaxLen(128)] = ()
    slots: Annotated[tuple[Slot, ...], MaxLen(32)] = ()
    clearance: Length = 0.0
    frequency: Frequency | None = None
    conductivity: Conductivity | None = None
    accuracy: Accuracy = 1e-6

    differentiable: ClassVar[bool] = True

    def circles(self) -> dict[str, Conductor | Hole]:
        """The conductors, then the holes, by path."""
        groups: dict[str, tuple[Conductor | Hole, ...]] = {"conductors": self.conductors, "holes": self.holes}
        return {f"{group}.{k}": part for group, parts in groups.items() for k, part in enumerate(parts)}

    def measures(self) -> Mapping[str, Measure]:
        offered = ANY_LINE | (ONE_CONDUCTOR if len(self.conductors) == 1 else SEVERAL_CONDUCTORS)
        if is_symmetric_pair(Section.of(self)):
            offered = SYMMETRIC_PAIR | offered
        return {name: measure for name, measure in offered.items() if not self._missing_loss(name)}

    def instead_of(self, measure: str) -> str | None:
        if measure in self.measures():
            return None
        return self._missing_loss(measure) or self._wrong_layout(measure)

    def _missing_loss(self, measure: str) -> str | None:
        if measure == "mode_q_dielectric" and not (self.tan_delta or any(h.tan_delta for h in self.holes)):
            return "the dielectrics are lossless, so their Q is infinite; give a tan_delta"
        if measure not in NEED_METAL_LOSS:
            return None
        if self.slots:
            return f"{KNIFE_EDGE}; remove the slots, or give a tan_delta and ask for mode_q_dielectric.0"
        missing = [name for name in ("frequency", "conductivity") if getattr(self, name) is None]
        if missing:
            return (
                f"Q needs the device's {' and '.join(missing)}; "
                "give both, such as frequency: 1 GHz and conductivity: 5.8e7 S/m for copper"
            )
        return None

    def _wrong_layout(self, measure: str) -> str | None:
        count, family = len(self.conductors), measure.partition("_")[0]
        if measure in ONE_CONDUCTOR:
            of_pair = f"{family}_even, {family}_odd or " if f"{family}_even" in self.measures() else ""
            return (
                f"{count} conductors have {count} modes; ask for {of_pair}{_FOR_ANY_LINE[family]} and so on"
            )
        if measure not in SYMMETRIC_PAIR | SEVERAL_CONDUCTORS:
            return None
        if count == 1:
            return "it needs a second conductor; add one, or ask for z, q or eps_eff.0"
        fault = "this pair is not symmetric" if count == 2 else f"this line has {count} conductors"
        return (
            f"even and odd modes need a mirror-symmetric pair, and {fault}; "
            f"ask for {_FOR_ANY_LINE[family]} instead"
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
        Section.of(self).check_contacts()

    def has_coarse_model(self) -> bool:
        return tolerance(self, "fine") < COARSE_TOLERANCE

    def cost(self, points: int, fidelity: Fidelity) -> float:
        circles, slots = len(self.conductors) + len(self.holes), len(self.slots)
        passes, effort = {"coarse": (1.0, 0.3), "fine": (1.0, 1.0), "verify": (2.2, 4.0)}[fidelity]
        return passes * (1e-3 + 4e-4 * slots) + effort * (
            3e-5 * circles**2 + 1e-4 * slots * (circles + slots)
        )

    def drawing(self) -> Drawing:
        return cross_section(self)

    def charts(self, frequency: Floats, states: Mapping[str, Self]) -> list[Chart | FieldMap]:
        return [*potential_maps(Section.of(self))]
