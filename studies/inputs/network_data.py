"""What a data file holds, whatever its format."""

from dataclasses import dataclass, replace

import numpy as np

from ...forward.core.spec import Complexes, Floats
from ...forward.network.reference import Reference
from ...objectives.errors import StudyError

MAX_PORTS = 99
MAX_SAMPLES = 200_001


@dataclass(frozen=True)
class NetworkData:
    """S against the file's own `reference`, which is None where it states none or a nominal one.

    `notes` say what had to be assumed; each reads on from the file's name.
    """

    frequency: Floats
    s: Complexes
    reference: Reference | None = None
    notes: tuple[str, ...] = ()

    @property
    def ports(self) -> int:
        return self.s.shape[1]

    def of_ports(self, ports: list[int]) -> "NetworkData":
        """With every other port ended in its reference."""
        reference = self.reference and self.reference.of_ports(ports)
        return replace(self, s=self.s[:, ports][:, :, ports], reference=reference)


def checked(data: NetworkData) -> NetworkData:
    """Sorted by frequency, without exact repeats, and with nothing that cannot be a measurement."""
    if len(data.frequency) > MAX_SAMPLES:
        raise StudyError(f"more than the limit of {MAX_SAMPLES:,} frequencies; export fewer")
    if not (np.isfinite(data.s).all() and np.isfinite(data.frequency).all()) or data.frequency.min() < 0:
        raise StudyError("the data hold NaN, infinity or a negative frequency; remove those rows")
    frequency, first, back = np.unique(data.frequency, return_index=True, return_inverse=True)
    differing = (data.s[first][back] != data.s).any(axis=(1, 2))
    if differing.any():
        raise StudyError(
            f"{data.frequency[differing][0] / 1e9:.9g} GHz appears twice with different values; keep one"
        )
    reference = data.reference
    if reference and not (np.isfinite(reference.ohms).all() and reference.ohms.all()):
        # Simulators write 0 where they have not renormalised.
        reference = None
    reference = reference and replace(reference, ohms=reference.ohms[first])
    return NetworkData(frequency, data.s[first], reference, data.notes)
