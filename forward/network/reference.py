"""The impedances to which S parameters refer."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..core.spec import Array, Complexes, Floats

# The definitions of a wave differ by about this share of reactance, so beyond it none is assumed.
_NEARLY_REAL = 0.01
# Files round their impedances.
_SAME_OHMS = 1e-6
_WAVES = ("traveling", "power", "pseudo")
# With spaces, unlike any measure of a model's own.
_PORT_KEY, _WAVES_KEY = "reference of port ", "reference waves"


@dataclass(frozen=True)
class Reference:
    """`ohms` is (frequencies, ports). `waves` is scikit-rf's name for how complex ones define a wave.

    `is_modal` says whether these are the impedances of the ports' own modes, where the source tells.
    """

    ohms: Complexes
    is_modal: bool | None = None
    waves: str = "traveling"

    @classmethod
    def fixed(cls, ohms: tuple[float, ...] | Floats, points: int) -> Self:
        return cls(np.tile(np.asarray(ohms, dtype=complex), (points, 1)))

    def as_outputs(self) -> dict[str, Array]:
        """Arrays that travel with a model's S parameters, and are interpolated as those are."""
        ports = {f"{_PORT_KEY}{port}": z for port, z in enumerate(self.ohms.T, start=1)}
        return ports | {_WAVES_KEY: np.array(float(_WAVES.index(self.waves)))}

    @classmethod
    def taken_from(cls, outputs: dict[str, Array]) -> Self | None:
        """The reference among a model's outputs, which lose it."""
        ports = [outputs.pop(name) for name in sorted(outputs) if name.startswith(_PORT_KEY)]
        waves = outputs.pop(_WAVES_KEY, None)
        if waves is None or not ports or not ports[0].size:
            return None
        # Interpolation leaves rounding on a constant.
        ports = [np.full_like(z, np.median(z)) if np.allclose(z, z[0], 1e-12, 0) else z for z in ports]
        return cls(np.column_stack(ports), waves=_WAVES[int(waves)])

    @property
    def is_real(self) -> bool:
        return bool(np.all(np.abs(self.ohms.imag) <= _NEARLY_REAL * self.ohms.real))

    @property
    def resistances(self) -> tuple[float, ...] | None:
        """One for each port, unless they are complex or change with frequency."""
        is_plain = np.all(self.ohms == self.ohms[0].real)
        return tuple(self.ohms[0].real.tolist()) if is_plain else None

    def agrees_with(self, other: "Reference") -> bool:
        """At the ports that both have."""
        shared = min(self.ohms.shape[1], other.ohms.shape[1])
        return np.allclose(self.ohms[:, :shared], other.ohms[:, :shared], _SAME_OHMS, 0)

    def of_ports(self, ports: list[int]) -> Self:
        return replace(self, ohms=self.ohms[:, ports])

    def resampled(self, own: Floats, frequency: Floats) -> Self:
        """From the frequencies `own` to others."""
        return replace(self, ohms=np.column_stack([np.interp(frequency, own, z) for z in self.ohms.T]))

    def __str__(self) -> str:
        def port(z: Complexes) -> str:
            ends = dict.fromkeys(f"{end:.6g}" for end in (z.real.min(), z.real.max()))
            return " to ".join(ends)

        ports = [port(z) for z in self.ohms.T]
        shown = ports[0] if len(set(ports)) == 1 else " and ".join(ports)
        return f"{shown} ohm" + ("" if self.is_real else " with a reactance")


def renormalised(s: Complexes, old: Reference, new: Reference) -> Complexes:
    """S of the same network against other impedances. Both must be real, or nearly."""
    # From V = √Z (a + b) and I = (a − b)/√Z, with no Z matrix, which a through line lacks.
    ratio = np.sqrt(old.ohms / new.ohms)[:, :, None]
    same, other, unit = (ratio + 1 / ratio) / 2, (ratio - 1 / ratio) / 2, np.eye(s.shape[1])
    incident, reflected = same * unit + other * s, other * unit + same * s
    return (reflected @ np.linalg.inv(incident)).astype(complex)
