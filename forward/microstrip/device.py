"""The `microstrip_line` device: its fields, its drawing, and the range in which its formulas hold."""

from typing import Annotated, ClassVar, Literal, Required, Self, TypedDict

import numpy as np
from annotated_types import Ge, MaxLen, MinLen
from pydantic import model_validator

from ..core.arguments import IMPLIED, Accepts, Fields, ForStudy, Parts, default
from ..core.batch import Batch, Fidelity, Request, Solution, solve_each
from ..core.constants import C0, MU0
from ..core.errors import DeviceError
from ..core.spec import Array, Floats, LossTangent, PositiveLength, Spec, Unit
from ..drawing.views import Drawing
from ..guide import skin_depth
from ..network.sectioned_line import MAX_SECTIONS, SectionedLine
from . import formulas
from .drawing import top_view
from .solver import LOW_EPS_RANGE, ROUGH, MicrostripModel, solve_microstrip

# The range in which all the fits hold. Widths are in substrate heights.
_MIN_WIDTH, _MAX_WIDTH, _MAX_EPS = 0.1, 10.0, 18.0
# The substrate's height, in wavelengths of free space.
_MAX_HEIGHT = 0.1
# Filters with a section shorter than this many substrate heights were over 0.07 from a full-wave solution.
_UNCOUPLED_LENGTH = 3.0
# A numerical error in S above this is no longer small beside the model's own, and counts as not converged.
_ACCURACY = 0.02
# The metal's thickness, in metres, for which the warning of too low a loss is given: that of 1 oz copper.
_USUAL_FOIL = 35e-6


class Substrate(Spec):
    """The dielectric between the strip and the ground plane. `height` is its thickness in metres."""

    height: PositiveLength
    eps_r: Annotated[float, Unit(""), Ge(1)]
    tan_delta: LossTangent = 0.0


class MicrostripSection(Spec):
    """One strip of uniform `width`. Lengths are in metres."""

    width: PositiveLength
    length: PositiveLength


class RepeatedStrip(TypedDict):
    """A MicrostripSection without its length. `width` is in metres, or is text such as "5 mm"."""

    width: PositiveLength | str


class SynthesizeMicrostrip(TypedDict, total=False):
    """Asks a study to design a microstrip low-pass filter from the goals' mask.

    low, high: the strips of low and of high impedance, each with its `width` in metres.
    order: the number of sections. By default, the lowest that meets the goals.
    """

    low: Required[RepeatedStrip]
    high: Required[RepeatedStrip]
    order: int


class MicrostripLine(SectionedLine):
    """Strips on one centre line, over a ground plane. The reference planes of S lie at the two outer ends.

    With `feeds`, each end steps to a strip of the ports' `impedance` in ohms. Without, the ports are ideal.
    The metal is perfect without a `conductivity` in S/m, or the name of a `metal` or a `plating`.
    In a study, `synthesize` can take the place of `sections`.
    """

    kind: Literal["microstrip_line"] = "microstrip_line"
    has_dielectric_body: ClassVar[bool] = True
    first_model_lacked: ClassVar[str] = "the planar waveguide model of the steps, and the feeds"
    substrate: Accepts[Substrate, Fields]
    sections: Annotated[Parts[MicrostripSection], MinLen(1), MaxLen(MAX_SECTIONS)] = IMPLIED
    feeds: bool = False
    synthesize: ForStudy[SynthesizeMicrostrip] = default(None)

    steps_depend_on_lengths: ClassVar[bool] = True

    @model_validator(mode="after")
    def _check_feeds(self) -> Self:
        highest, lowest = formulas.static_impedance(np.array(formulas.WIDTH_LIMITS), self.substrate.eps_r)
        if self.feeds and not lowest < self.impedance < highest:
            raise DeviceError(
                f"no feed on this substrate has this impedance; give {lowest:.3g} to {highest:.3g} ohm, "
                "or set feeds: false",
                "impedance",
            )
        return self

    def feed_width(self) -> float:
        """The width in metres of a strip that has the ports' impedance at 0 Hz."""
        return self.substrate.height * formulas.width_for(self.impedance, self.substrate.eps_r)

    def widths(self) -> Floats:
        return np.array([section.width for section in self.sections])

    def indices(self) -> Floats:
        return np.sqrt(
            formulas.static_permittivity(self.widths() / self.substrate.height, self.substrate.eps_r)
        )

    def impedances(self) -> Floats:
        return formulas.static_impedance(self.widths() / self.substrate.height, self.substrate.eps_r)

    def rough_model(self, frequency: Floats) -> MicrostripModel:
        return MicrostripModel(self, frequency, ROUGH)

    def transverse_resonance(self) -> float:
        # A whole wavelength fits across the planar waveguide, whose width is η₀h/(Z√ε_eff).
        return float(self.impedances().min() / (MU0 * self.substrate.height))

    def solve_batch(self, batch: Batch[Self], request: Request) -> Solution:
        return solve_each(batch, request, solve_microstrip)

    def range_warnings(self) -> list[str]:
        """A warning for each way in which the geometry or the substrate lies outside the model's range."""
        height, eps, faults = self.substrate.height, self.substrate.eps_r, []
        ratios = np.round(self.widths() / height, 9)
        if outside := _section_paths((ratios < _MIN_WIDTH) | (ratios > _MAX_WIDTH)):
            faults.append(
                f"for widths of {_MIN_WIDTH:g} to {_MAX_WIDTH:g} substrate heights, unlike {outside}"
            )
        if self.feeds and not _MIN_WIDTH <= self.feed_width() / height <= _MAX_WIDTH:
            faults.append(
                f"for widths of {_MIN_WIDTH:g} to {_MAX_WIDTH:g} substrate heights, unlike the feeds"
            )
        if eps > _MAX_EPS or 1 < eps < LOW_EPS_RANGE[1]:
            faults.append(f"for an eps_r of {LOW_EPS_RANGE[1]:g} to {_MAX_EPS:g}, not {eps:.4g}")
        has_steps = self.feeds or np.ptp(ratios) > 0
        if has_steps and (short := _section_paths(self.lengths() < height)):
            faults.append(f"for sections longer than the substrate's height, unlike {short}")
        warnings = [f"the microstrip formulas are outside their range: they hold {fault}" for fault in faults]
        if has_steps and (short := _section_paths(self.lengths() < _UNCOUPLED_LENGTH * height)):
            warnings.append(
                f"the steps of {short} are less than {_UNCOUPLED_LENGTH:g} substrate heights apart and "
                "couple in ways that the model leaves out, so S11 may be off by 0.15 and S21 by more; a "
                "thinner substrate helps"
            )
        return warnings

    def check_frequencies(self, frequency: Floats) -> list[str]:
        height, warnings = self.substrate.height, []
        if frequency.max() > (highest := _MAX_HEIGHT * C0 / height):
            warnings.append(
                "the microstrip formulas are outside their range: on this substrate they hold up to "
                f"{highest / 1e9:.3g} GHz"
            )
        # At this frequency, half a wavelength fits across the widest strip and its fringing fields.
        cutoff = C0 / (np.sqrt(self.substrate.eps_r) * (2 * self.widths().max() + 0.8 * height))
        if frequency.max() > cutoff:
            warnings.append(
                f"sections.{self.widths().argmax()} carries a higher mode above about {cutoff / 1e9:.3g} "
                "GHz; the model has only the symmetric ones, and may overstate the rejection there"
            )
        if self.conductivity is not None:
            # The skin depth falls as 1/√f.
            lowest = (skin_depth(1.0, self.conductivity) / (_USUAL_FOIL / 2)) ** 2
            if frequency.min() < lowest:
                warnings.append(
                    f"the metal's loss is too low below about {lowest / 1e6:.3g} MHz, where the current "
                    f"fills a {_USUAL_FOIL * 1e6:g} µm foil, and is 0 at 0 Hz: the model has no DC "
                    "resistance"
                )
        return warnings

    def required_accuracy(self) -> float:
        return _ACCURACY

    def cost(self, points: int, fidelity: Fidelity) -> float:
        steps = len(self.sections) + 1
        return (5 if fidelity == "verify" else 1) * (1e-3 + (4e-6 + 2e-7 * steps) * steps * points)

    def port_wavenumber(self, frequency: Floats) -> Floats:
        """That of a strip of the ports' impedance on this substrate, with or without `feeds`."""
        height, eps = self.substrate.height, self.substrate.eps_r
        filling = formulas.filling(np.array(self.feed_width() / height), eps, frequency * height * 1e-6)
        return 2 * np.pi * frequency * np.sqrt(1 + filling * (eps - 1)) / C0

    def omissions(self) -> list[str]:
        feeds = [] if self.feeds else ["the steps to the feed lines (set feeds: true)"]
        size = "0.07, so that 20 dB of return loss becomes 15 dB"
        if self.lengths().min() < _UNCOUPLED_LENGTH * self.substrate.height:
            size = "0.15 or more with sections this short"
        coupling = f"coupling between sections and radiation, which can move passband S by {size}"
        return [*feeds, coupling, "the metal's thickness", "a housing"]

    def drawing(self) -> Drawing:
        return top_view(self)


def _section_paths(flags: Array) -> str:
    return ", ".join(f"sections.{index}" for index in np.flatnonzero(flags))
