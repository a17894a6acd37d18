"""Reads the Touchstone file of a built filter, for `diagnose`."""

from pathlib import Path, PurePath
from typing import NamedTuple

import numpy as np

from ...forward.core.spec import Complexes, Floats
from ...objectives.errors import StudyError
from ..inputs.data_files import DataSource, PortImpedances
from ..inputs.text import MAX_DATA_BYTES, read_bytes
from ..inputs.touchstone import parse_touchstone


class SweepFile(NamedTuple):
    """A file's name, as messages are to give it, and its content."""

    name: str
    content: bytes

    @classmethod
    def read(cls, path: Path) -> "SweepFile":
        return cls(str(path), read_bytes(path, MAX_DATA_BYTES))

    @property
    def short_name(self) -> str:
        return PurePath(self.name).name


class MeasuredSweep(NamedTuple):
    """`frequency` is in Hz, and `s` has the columns S11, S21 and, if it was measured, S22."""

    frequency: Floats
    s: Complexes
    warnings: list[str]


def read_measured_sweep(file: SweepFile, impedances: PortImpedances) -> MeasuredSweep:
    """The sweep, renormalised to the design's port `impedances` if it has any."""
    data = parse_touchstone(file.content, file.name)
    warnings = [f"{file.short_name} {note}" for note in data.notes]
    if data.ports != 2:
        ports = "one port" if data.ports == 1 else f"{data.ports} ports"
        raise StudyError(f"this file has {ports}; give a two-port sweep of the filter", file=file.name)
    is_missing = data.unmeasured()
    if is_missing[:, 0].any():
        raise StudyError("S11 or S21 was not measured; sweep both, from port 1", file=file.name)
    if not data.s[:, :, 0].imag.any():
        raise StudyError("this file has no phases; export the complex S parameters", file=file.name)
    if impedances:
        source, warning = DataSource(file.short_name, data, (0, 0)).renormalise({impedances})
        data = source.data
        warnings += [warning] if warning else []
    s = data.s[:, [0, 1, 1], [0, 0, 1]]
    # A one-path analyser writes zeros for S22, or a copy of S11.
    if is_missing[1, 1] or np.array_equal(s[:, 0], s[:, 2]):
        s = s[:, :2]
    if is_missing[1, 1]:
        warnings.append(f"{file.short_name} has no S22, so the resonators near port 2 are less certain")
    return MeasuredSweep(data.frequency, s, warnings)
