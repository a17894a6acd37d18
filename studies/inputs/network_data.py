"""S parameters against frequency as they were read from a file of any format, and the checks on them."""

from dataclasses import dataclass, replace

import numpy as np

from ...forward.core.spec import Array, Complexes, Floats
from ...forward.network.reference import Reference
from ...objectives.errors import StudyError

MAX_PORTS = 99
MAX_SAMPLES = 200_001
# No instrument measures a wave this weak (−180 dB). Files in decibels write −200 or less in place of 0.
_NO_WAVE = 1e-9


@dataclass(frozen=True)
class NetworkData:
    """`frequency` is in Hz, and `s` has the shape (frequencies, ports, ports).

    `reference` is the file's own reference impedance, or None if it states none or only a nominal one.
    `notes` say what the reader had to assume. Each note completes a sentence that begins with the file's
    name.
    """

    frequency: Floats
    s: Complexes
    reference: Reference | None = None
    notes: tuple[str, ...] = ()

    @property
    def ports(self) -> int:
        return self.s.shape[1]

    def of_ports(self, ports: list[int]) -> "NetworkData":
        """The network between these ports, with every other port terminated in its reference impedance."""
        reference = self.reference and self.reference.of_ports(ports)
        return replace(self, s=self.s[:, ports][:, :, ports], reference=reference)

    def unmeasured(self) -> Array:
        """Flags the entries of S that seem to be placeholders, as (ports, ports).

        A one-path analyser, or a solver with one excited port, writes zeros for what it did not measure.
        Ideal parts have zeros too: a matched load, and a network that is matched at every port and passes
        something on from each.
        """
        is_zero = np.abs(self.s).max(axis=0) < _NO_WAVE
        if self.ports == 1 or (is_zero.diagonal().all() and not is_zero.all(axis=0).any()):
            is_zero[:] = False
        # Zeros in a file of decibels are read as 1. No passive part sends all of a wave to two ports.
        is_one = (self.s == 1).all(axis=0)
        return is_zero | (is_one & (is_one.sum(axis=0) > 1))


def unmeasured_note(waves: list[str]) -> str:
    """The note that these S parameters, which the study uses, may be placeholders."""
    return (
        f"gives {' and '.join(waves)} as 0 at every frequency, which usually means not measured, so results "
        "that rest on that mean nothing; unless the part is ideal, measure it or choose another `port`"
    )


def clean_network_data(data: NetworkData) -> NetworkData:
    """Sorts the data by frequency and drops exact repeats.

    Raises StudyError for data that cannot be a measurement, such as NaN or two different values at one
    frequency.
    """
    if len(data.frequency) > MAX_SAMPLES:
        raise StudyError(f"more than the limit of {MAX_SAMPLES:,} frequencies; export fewer")
    if not (np.isfinite(data.s).all() and np.isfinite(data.frequency).all()) or data.frequency.min() < 0:
        raise StudyError("the data hold NaN, infinity or a negative frequency; remove those rows")
    frequency, first, inverse = np.unique(data.frequency, return_index=True, return_inverse=True)
    differing = (data.s[first][inverse] != data.s).any(axis=(1, 2))
    if differing.any():
        raise StudyError(
            f"{data.frequency[differing][0] / 1e9:.9g} GHz appears twice with different values; keep one"
        )
    reference = data.reference
    if reference and not (np.isfinite(reference.ohms).all() and reference.ohms.all()):
        # Simulators write a reference of 0 for data that they have not renormalised.
        reference = None
    reference = reference and replace(reference, ohms=reference.ohms[first])
    return NetworkData(frequency, data.s[first], reference, data.notes)
