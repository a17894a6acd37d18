"""The reference impedances of S parameters, and renormalisation from one set of them to another."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..core.spec import Array, Complexes, Floats

# An impedance counts as real up to this ratio of reactance to resistance. Beyond it, the usual definitions of
# a wave (travelling, power and pseudo) differ by more than about this fraction.
_NEARLY_REAL = 0.01
# Files round their impedances, so two that agree to this fraction count as the same.
_SAME_OHMS = 1e-6
_WAVES = ("traveling", "power", "pseudo")
# These keys contain spaces, so that they cannot clash with the name of a model's own measure.
_PORT_KEY, _WAVES_KEY = "reference of port ", "reference waves"


@dataclass(frozen=True)
class Reference:
    """The impedances to which a network's S parameters refer.

    ohms: the impedances, as (frequencies, ports).
    is_modal: whether they are the impedances of the ports' own modes, or None if the source does not say.
    waves: scikit-rf's name for the definition of a wave, which matters if the impedances are complex.
    """

    ohms: Complexes
    is_modal: bool | None = None
    waves: str = "traveling"

    @classmethod
    def fixed(cls, ohms: tuple[float, ...] | Floats, points: int) -> Self:
        """A reference with one constant impedance for each port, at `points` frequencies."""
        return cls(np.tile(np.asarray(ohms, dtype=complex), (points, 1)))

    def as_outputs(self) -> dict[str, Array]:
        """Encode the reference as extra outputs of a model, to be stored and interpolated with its S."""
        ports = {f"{_PORT_KEY}{port}": z for port, z in enumerate(self.ohms.T, start=1)}
        return ports | {_WAVES_KEY: np.array(float(_WAVES.index(self.waves)))}

    @staticmethod
    def is_output(name: str) -> bool:
        """Whether `as_outputs` adds an output of this name."""
        return name.startswith((_PORT_KEY, _WAVES_KEY))

    @classmethod
    def pop_from_outputs(cls, outputs: dict[str, Array]) -> Self | None:
        """Decode what `as_outputs` added to a model's outputs, and remove those entries from `outputs`."""
        count = sum(name.startswith(_PORT_KEY) for name in outputs)
        ports = [outputs.pop(f"{_PORT_KEY}{port}") for port in range(1, count + 1)]
        waves = outputs.pop(_WAVES_KEY, None)
        if waves is None or not ports or not ports[0].size:
            return None
        # Interpolating a constant impedance adds rounding errors. Make it constant again.
        ports = [np.full_like(z, np.median(z)) if np.allclose(z, z[0], 1e-12, 0) else z for z in ports]
        return cls(np.column_stack(ports), waves=_WAVES[int(waves)])

    @property
    def is_real(self) -> bool:
        return bool(np.all(np.abs(self.ohms.imag) <= _NEARLY_REAL * self.ohms.real))

    @property
    def resistances(self) -> tuple[float, ...] | None:
        """Each port's resistance, or None if an impedance is complex or changes with frequency."""
        is_plain = np.all(self.ohms == self.ohms[0].real)
        return tuple(self.ohms[0].real.tolist()) if is_plain else None

    def agrees_with(self, other: "Reference") -> bool:
        """Whether the two references are the same at the ports that both have."""
        shared = min(self.ohms.shape[1], other.ohms.shape[1])
        return np.allclose(self.ohms[:, :shared], other.ohms[:, :shared], _SAME_OHMS, 0)

    def of_ports(self, ports: list[int]) -> Self:
        return replace(self, ohms=self.ohms[:, ports])

    def resampled(self, own: Floats, frequency: Floats) -> Self:
        """Interpolate the impedances linearly from their `own` frequencies to `frequency`."""
        return replace(self, ohms=np.column_stack([np.interp(frequency, own, z) for z in self.ohms.T]))

    def __str__(self) -> str:
        ranges = ((f"{z.min():.6g}", f"{z.max():.6g}") for z in self.ohms.real.T)
        ports = [low if low == high else f"{low} to {high}" for low, high in ranges]
        shown = ports[0] if len(set(ports)) == 1 else f"{', '.join(ports[:-1])} and {ports[-1]}"
        return f"{shown} ohm" + ("" if self.is_real else " with a reactance")


def renormalise(s: Complexes, old: Reference, new: Reference) -> Complexes:
    """Convert S, as (frequency, port, port), to a new reference. Both references must be nearly real."""
    # This follows from V = √Z (a + b) and I = (a − b)/√Z. It avoids the Z matrix, which a through line lacks.
    ratio = np.sqrt(old.ohms / new.ohms)[:, :, None]
    same, other, unit = (ratio + 1 / ratio) / 2, (ratio - 1 / ratio) / 2, np.eye(s.shape[1])
    incident, reflected = same * unit + other * s, other * unit + same * s
    return (reflected @ np.linalg.inv(incident)).astype(complex)
