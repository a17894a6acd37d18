"""Rectangular waveguide: standard sizes, cutoffs, the TE10 phase constant and the walls' skin depth."""

import re
from dataclasses import InitVar
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import model_validator

from .core.arguments import IMPLIED
from .core.constants import C0, MU0
from .core.errors import DeviceError, FrequencyError
from .core.spec import Array, Floats, PositiveLength, shorthand
from .metals import Metallic

# Inner sizes in inches: EIA RS-261 down to WR-3, then the customary submillimetre extension.
STANDARD_GUIDES = {
    "2300": (23.0, 11.5), "2100": (21.0, 10.5), "1800": (18.0, 9.0), "1500": (15.0, 7.5),
    "1150": (11.5, 5.75), "975": (9.75, 4.875), "770": (7.7, 3.85), "650": (6.5, 3.25),
    "510": (5.1, 2.55), "430": (4.3, 2.15), "340": (3.4, 1.7), "284": (2.84, 1.34),
    "229": (2.29, 1.145), "187": (1.872, 0.872), "159": (1.59, 0.795), "137": (1.372, 0.622),
    "112": (1.122, 0.497), "102": (1.02, 0.51), "90": (0.9, 0.4), "75": (0.75, 0.375),
    "62": (0.622, 0.311), "51": (0.51, 0.255), "42": (0.42, 0.17), "34": (0.34, 0.17),
    "28": (0.28, 0.14), "22": (0.224, 0.112), "19": (0.188, 0.094), "15": (0.148, 0.074),
    "12": (0.122, 0.061), "10": (0.1, 0.05), "8": (0.08, 0.04), "6": (0.065, 0.0325),
    "7": (0.065, 0.0325), "6.5": (0.065, 0.0325), "5": (0.051, 0.0255), "5.1": (0.051, 0.0255),
    "4": (0.043, 0.0215), "4.3": (0.043, 0.0215), "3": (0.034, 0.017), "3.4": (0.034, 0.017),
    "2.8": (0.028, 0.014), "2.2": (0.022, 0.011), "1.9": (0.019, 0.0095), "1.5": (0.015, 0.0075),
    "1.2": (0.012, 0.006), "1": (0.01, 0.005),
}  # fmt: skip


def standard_size(name: str) -> tuple[float, float]:
    """The inner width and height in metres of a standard guide, named as in WR-90, wr90 or WR 1,5."""
    match = re.fullmatch(r"wr[\s_\-‐-―−]*(\d+(?:[.,]\d+)?)", name.strip().lower())
    number = f"{float(match[1].replace(',', '.')):g}" if match else ""
    if number not in STANDARD_GUIDES:
        raise DeviceError(
            f"unknown guide {name!r}; give a standard name such as WR-90, or sizes: {{a: 23 mm, b: 10 mm}}"
        )
    a, b = STANDARD_GUIDES[number]
    return round(a * 0.0254, 12), round(b * 0.0254, 12)


class Guide(Metallic):
    """A rectangular guide of inner width `a` and height `b` in metres, or with a `name` such as "WR-90".

    The walls are perfect without a `conductivity` in S/m, or the name of a `metal` or a `plating`.
    """

    a: PositiveLength = IMPLIED
    b: PositiveLength = IMPLIED
    if TYPE_CHECKING:
        name: InitVar[str] = IMPLIED

    model_config = shorthand("a", "b", name="Text")

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, fields: Any) -> Any:
        if isinstance(fields, str):
            fields = {"name": fields}
        if not isinstance(fields, dict) or "name" not in fields:
            return fields
        if "a" in fields or "b" in fields:
            raise DeviceError("give a standard name or the sizes a and b, not both", "name")
        a, b = standard_size(str(fields["name"]))
        return {"a": a, "b": b} | {key: value for key, value in fields.items() if key != "name"}

    @classmethod
    def expand(cls, fields: dict[str, Any]) -> dict[str, Any]:
        """Replace a standard name by the sizes, written with their unit as in a study file."""
        if "name" not in fields:
            return fields
        sized = cls._from_name(fields)  # type: ignore[operator]
        return sized | {side: f"{sized[side]!r} m" for side in "ab"}

    @property
    def standard_name(self) -> str | None:
        """The WR name of the standard guide that has exactly these sizes, if there is one."""
        names = (f"WR-{number}" for number in STANDARD_GUIDES)
        return next((name for name in names if standard_size(name) == (self.a, self.b)), None)

    @property
    def cutoff(self) -> float:
        """The cutoff frequency of TE10, c/2a, in Hz."""
        return C0 / (2 * self.a)

    def wavenumber(self, frequency: Floats) -> Floats:
        """The phase constant β = √(k₀² − (π/a)²) of TE10 in the empty, lossless guide, in rad/m."""
        return 2 * np.pi / C0 * np.sqrt(frequency**2 - self.cutoff**2)

    def check_frequencies(self, frequency: Floats) -> list[str]:
        """Refuse frequencies at or below cutoff, and warn where a higher mode propagates."""
        if frequency.min() <= self.cutoff:
            raise FrequencyError(
                f"{frequency.min() / 1e9:.6g} GHz is below the guide's cutoff of "
                f"{self.cutoff / 1e9:.6g} GHz; raise the frequency or widen the guide"
            )
        second, mode = min((C0 / self.a, "TE20"), (C0 / (2 * self.b), "TE01"))
        if frequency.max() <= second:
            return []
        return [
            f"the higher mode {mode} propagates in the guide above {second / 1e9:.6g} GHz; "
            "the results describe TE10 alone"
        ]


def round_trip_turns(length: float, eps_r: float, cutoff: float, low: float, high: float) -> float:
    """The change of a filled guide's round-trip phase between `low` and `high` Hz, in whole turns of 2π.

    `cutoff` is the empty guide's, in Hz. The result estimates the number of ripples in that band.
    """
    near, far = (max(f * f * eps_r - cutoff**2, 0.0) ** 0.5 for f in (low, high))
    return 2 * length * (far - near) / C0


def skin_depth(frequency: Array | float, conductivity: Array | float) -> Array:
    """The skin depth δ = 1/√(π f μ₀ σ), in metres."""
    return 1 / np.sqrt(np.pi * frequency * MU0 * conductivity)


def decaying_root(beta_squared: Array) -> Array:
    """The square root β for which exp(−jβz) propagates or decays towards +z, so that Im β ≤ 0."""
    beta = np.sqrt(np.asarray(beta_squared, dtype=complex))
    return np.where(beta.imag > 0, -beta, beta)
