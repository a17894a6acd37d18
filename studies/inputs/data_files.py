"""Reads the data files that a study names: measured loads, targets for `match` goals, and materials.

It also renormalises a load or a target to the impedances of the device's ports, where that is safe.
"""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Any

import numpy as np

from ...forward.core.tables import Table
from ...forward.materials import Medium
from ...forward.network.ports import s_name
from ...forward.network.reference import Reference, renormalise
from ...objectives.errors import StudyError, Where, as_keyword, as_list, as_mapping, short_repr
from ...objectives.goals.measures import wave_measure
from ...objectives.parsing.documents import with_value
from ...objectives.parsing.expressions import read_constant, read_count
from .csv_table import FORMATS, WantedParameter, parse_csv
from .file_paths import Opener, mappings_in
from .material_table import parse_material
from .network_data import MAX_PORTS, NetworkData, unmeasured_note
from .touchstone import parse_touchstone

# The sub-folder of a run's folder that holds the copies of its data files.
INPUTS = "inputs"
_SHARED_KEYS = ("port", "ports", "reference")
DATA_KEYS = {"touchstone": ("touchstone", *_SHARED_KEYS), "csv": ("csv", "unit", "format", *_SHARED_KEYS)}
MAX_FILES = 100
# Calibration noise can lift a total reflection a little above 1.
_MAX_PASSIVE_GAIN = 1 + 1e-6
# Files whose data are normalised to a waveguide's own mode usually state one of these as their reference.
_NOMINAL_OHMS = (50.0, 1.0)
_DEVICE_REFERENCE = "device"

# The impedance of each of a device's ports in ohms, or None if each port is normalised to its own mode.
PortImpedances = tuple[float, ...] | None


@dataclass(frozen=True)
class DataSource:
    """A load or a target that was read from the file `name`.

    The ports of `data` are numbered as the device's are, and `entry` is the (row, column) of S that the study
    uses. `has_all_ports` is false if some of the file's ports were left out, and `is_chosen` is true if the
    study names the ports. `refers_to_device` is true if the study says `reference: device`, so that the data
    are used unchanged.
    """

    name: str
    data: NetworkData
    entry: tuple[int, int]
    has_all_ports: bool = True
    is_chosen: bool = True
    refers_to_device: bool = False

    def table(self) -> Table:
        return Table.of(self.data.frequency, self.data.s[(slice(None), *self.entry)])

    def port_warnings(self, device_ports: int) -> list[str]:
        """Warns if the file has ports that the device lacks, and the study does not say which are meant."""
        if self.is_chosen or self.data.ports <= device_ports:
            return []
        wave = s_name(self.entry[0] + 1, self.entry[1] + 1)
        return [f"{self.name} has {self.data.ports} ports, so its {wave} is used; give `port` to choose"]

    def renormalise(self, ports: set[PortImpedances]) -> tuple["DataSource", str | None]:
        """Returns the source renormalised to the device's ports, and a warning or None.

        `ports` holds every set of port impedances that the device's designs can have. The source itself is
        returned if it needs no conversion, or if it cannot be converted safely.
        """
        reference, points = self.data.reference, len(self.data.frequency)
        wanted = [Reference.fixed(ohms, points) for ohms in ports if ohms]
        if self.refers_to_device or (reference and wanted and all(map(reference.agrees_with, wanted))):
            return self, None
        if not wanted:
            return self, self._modal_port_warning()
        if reference is None:
            return self, self.unconverted_warning("states no real reference impedance")
        if len(wanted) > 1:
            return self, self.unconverted_warning(f"refers to {reference}, but the device's ports vary")
        if not reference.is_real or np.isnan(self.data.s).any():
            why = "gives too little to convert it" if reference.is_real else "is therefore not converted"
            return self, self.unconverted_warning(
                f"refers to {reference}, unlike the device's {wanted[0]}, and {why}"
            )
        shared = list(range(min(self.data.ports, wanted[0].ohms.shape[1])))
        data, old, new = self.data.of_ports(shared), reference.of_ports(shared), wanted[0].of_ports(shared)
        has_all_ports = self.has_all_ports and data.ports == self.data.ports
        others = "" if has_all_ports else ", with its other ports ended in their own"
        if data.unmeasured().any():
            others += ", which is wrong if the parameters that it gives as 0 were not measured"
        try:
            data = replace(data, s=renormalise(data.s, old, new), reference=new)
        except np.linalg.LinAlgError:
            return self, self.unconverted_warning(f"refers to {old}, and would have an infinite S at {new}")
        return replace(self, data=data), (
            f"{self.name} was renormalised from {old} to the device's {new}{others}; "
            f"if its ohms are nominal, as a waveguide's are, give `reference: {_DEVICE_REFERENCE}`"
        )

    def _modal_port_warning(self) -> str | None:
        """Warns if a file for a waveguide's ports states a reference that is neither modal nor nominal.

        Such data are never renormalised, since the ohms in a waveguide's file are usually nominal.
        """
        reference = self.data.reference
        ohms = reference.resistances if reference else None
        if reference is None or ohms is None or reference.is_modal:
            return None
        if reference.is_modal is None and len(set(ohms)) == 1 and ohms[0] in _NOMINAL_OHMS:
            return None
        return self.unconverted_warning(
            f"refers to {reference}, while the device's ports refer to their own mode"
        )

    def unconverted_warning(self, reason: str) -> str:
        """The warning that the data are used unchanged. `reason` continues from the file's name."""
        return (
            f"{self.name} {reason}; it is taken as normalised to the device's ports, and not renormalised. "
            f"If that is right, give `reference: {_DEVICE_REFERENCE}`"
        )


@dataclass
class DataFiles:
    """Reads a study's data files, and keeps their bytes so that a run's folder can hold copies."""

    opener: Opener
    files: dict[str, bytes] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    sources: dict[Where, DataSource] = field(default_factory=dict)
    _copy_names: dict[str, str] = field(default_factory=dict)

    def resolve(self, document: Mapping[str, Any]) -> tuple[Any, Any]:
        """Reads every data file that the document names, and returns two copies of the document.

        In the first, each path names the file's copy in a run's folder. In the second, each file's data
        replace its path.
        """
        portable = resolved = document
        mappings = list(mappings_in(document))
        materials = {raw["material"].strip() for _, raw in mappings if isinstance(raw.get("material"), str)}
        for where, raw in mappings:
            kind = next((key for key in DATA_KEYS if key in raw), None)
            if kind and _is_material(where, materials):
                name = _file_name(as_mapping(raw, where, ("csv", "unit")), "csv", where)
                resolved = with_value(resolved, where, self._read_material(name, raw.get("unit"), where))
                portable = with_value(portable, (*where, "csv"), self._copy_names[name])
            elif kind and (
                where[-1:] in (("load",), ("to",)) or where[-2:-1] == ("choices",) or _is_named_value(where)
            ):
                goal = document["goals"][where[1]] if is_target(where) else {}
                source = self.sources[where] = self._read_source(
                    kind, as_mapping(raw, where, DATA_KEYS[kind]), where, goal
                )
                portable = with_value(portable, (*where, kind), self._copy_names[source.name])
                resolved = with_value(resolved, where, {"table": source.table()})
        return portable, resolved

    def _read_material(self, name: str, unit: Any, where: Where) -> Medium:
        try:
            medium, notes = parse_material(self.files[self._load(name)], name, str(unit) if unit else None)
        except StudyError as error:
            raise StudyError(str(error), (*where, "csv")) from None
        self._add_notes(name, notes)
        return medium

    def _add_notes(self, name: str, notes: Sequence[str]) -> None:
        """Warns once of each note on a file, however often the study uses that file."""
        self.warnings += [text for note in notes if (text := f"{name} {note}") not in self.warnings]

    def _read_source(
        self, kind: str, raw: Mapping[str, Any], where: Where, goal: Mapping[str, Any]
    ) -> DataSource:
        """Reads a load or a target. `kind` is "csv" or "touchstone", and `goal` is empty for a load."""
        name, wanted = _file_name(raw, kind, where), _wanted_parameter(goal)
        entry = wanted.ports[0] - 1, wanted.ports[1] - 1
        layout = as_keyword(raw["format"], (*where, "format"), FORMATS) if "format" in raw else None
        if kind == "csv" and (ports := _chosen_ports(raw, where, wanted, MAX_PORTS)):
            wanted = wanted._replace(wave=s_name(*(ports[i] + 1 for i in entry)), is_chosen=True)
        try:
            content = self.files[self._load(name)]
            if kind == "csv":
                data = parse_csv(content, name, raw.get("unit") and str(raw["unit"]), layout, wanted)
            else:
                data = parse_touchstone(content, name)
        except StudyError as error:
            raise StudyError(str(error), (*where, kind)) from None
        self._add_notes(name, [*data.notes, *_passivity_notes(data)])
        if kind == "csv":
            source = DataSource(name, _as_matrix(data, entry, wanted.needs_phase), entry)
        else:
            chosen = _chosen_ports(raw, where, wanted, data.ports)
            ports = _require_ports(chosen or list(range(data.ports)), wanted, where)
            if len(ports) == 1 and data.ports == 2:
                ports.append(1 - ports[0])
            source = DataSource(name, data.of_ports(ports), entry, len(ports) == data.ports, bool(chosen))
            if not is_target(where):
                self.warnings += source.port_warnings(1)
                source = replace(source, data=source.data.of_ports([0]), has_all_ports=data.ports == 1)
            self._add_notes(name, _unmeasured_notes(data, ports[entry[0]], ports[entry[1]]))
        return (
            _with_reference(source, raw["reference"], (*where, "reference")) if "reference" in raw else source
        )

    def _load(self, name: str) -> str:
        """Reads the file, unless it was read before, and returns its key in `files`."""
        if name not in self._copy_names:
            if len(self.files) >= MAX_FILES:
                raise StudyError(f"more than the limit of {MAX_FILES} data files; use fewer")
            plain = re.sub(r'[<>:"|?*\x00-\x1f]', "_", PurePath(name.replace("\\", "/")).name)
            plain = plain[-120:].strip(". ") or "data"
            copy = f"{INPUTS}/{plain}"
            is_taken = copy.lower() in map(str.lower, self.files)
            self._copy_names[name] = f"{INPUTS}/{len(self.files)}-{plain}" if is_taken else copy
            self.files[self._copy_names[name]] = self.opener(name)
        return self._copy_names[name]


def _file_name(raw: Mapping[str, Any], kind: str, where: Where) -> str:
    name = raw[kind]
    if not isinstance(name, str | os.PathLike) or not str(name).strip():
        raise StudyError(f"found {short_repr(name)}; give the path of a file", (*where, kind))
    return str(name).strip()


def is_target(where: Where) -> bool:
    """Whether this place in a study is the `to` of a goal."""
    return where[-1] == "to" and len(where) == 3


def _is_named_value(where: Where) -> bool:
    """Whether this place in a study defines a name, under `variables` or in one of the `states`."""
    return (where[:1], len(where)) in ((("variables",), 2), (("states",), 3))


def _is_material(where: Where, names: set[str]) -> bool:
    """Whether this place holds a layer's material: directly, as a choice, or under one of `names`."""
    where = where[:-2] if where[-2:-1] == ("choices",) else where
    if _is_named_value(where):
        return where[-1] in names
    return where[-1:] == ("material",) or where[-2:-1] == ("materials",)


def _wanted_parameter(goal: Mapping[str, Any]) -> WantedParameter:
    """The S parameter that a `match` goal needs from its target. An empty goal, for a load, gives s11."""
    measure = wave_measure(str(goal.get("match", "s11")).strip())
    if measure is None:
        return WantedParameter(needs_phase=False)
    is_complex = measure.form == "magnitude" and str(goal.get("compare")).strip().lower() != "magnitude"
    return WantedParameter(measure.source, needs_phase=is_complex)


def _chosen_ports(raw: Mapping[str, Any], where: Where, wanted: WantedParameter, count: int) -> list[int]:
    """The ports that `port` or `ports` names, counted from 0. The list is empty if neither is given."""
    if "port" in raw and "ports" in raw:
        raise StudyError("give port or ports, not both", where)
    key = "port" if "port" in raw else "ports"
    if key not in raw:
        return []
    listed = [raw[key]] if key == "port" else as_list(raw[key], (*where, key), count)
    ports = [read_count(port, (*where, key), 1, count) - 1 for port in listed]
    if len(set(ports)) < len(ports):
        raise StudyError("a port is listed twice; name different ones", (*where, key))
    return _require_ports(ports, wanted, where)


def _require_ports(ports: list[int], wanted: WantedParameter, where: Where) -> list[int]:
    """Returns the ports, or raises StudyError if they are too few for this S parameter."""
    if (needed := max(wanted.ports)) > len(ports):
        raise StudyError(
            f"{wanted.wave} needs {needed} ports of the file, not {len(ports)}; give a file with that many, "
            "and list in `ports` the one that stands for each port of the device",
            where,
        )
    return ports


def _passivity_notes(data: NetworkData) -> Sequence[str]:
    """A note if the largest singular value of S exceeds 1 at any frequency."""
    gain = np.linalg.norm(data.s, 2, axis=(1, 2))
    if gain.max() <= _MAX_PASSIVE_GAIN:
        return ()
    worst = f"{data.frequency[gain.argmax()] / 1e9:.6g} GHz"
    return [f"is not passive: its gain reaches {gain.max():.6g} at {worst}; check its calibration and format"]


def _unmeasured_notes(data: NetworkData, row: int, column: int) -> Sequence[str]:
    """A note if this entry of S is a placeholder. It also names the others for the same driven port."""
    unmeasured = data.unmeasured()[:, column]
    if not unmeasured[row]:
        return ()
    return [unmeasured_note([s_name(port + 1, column + 1).upper() for port in np.flatnonzero(unmeasured)])]


def _as_matrix(data: NetworkData, entry: tuple[int, int], has_phase: bool) -> NetworkData:
    """Places a table's one S parameter at its `entry` of a matrix, whose other entries are NaN.

    The NaNs prevent a renormalisation that would need those entries. An S11 without a phase cannot be
    renormalised either, so it is put in a 2 × 2 matrix.
    """
    ports = max(max(entry) + 1, 1 if has_phase or data.s.imag.any() else 2)
    s = np.full((len(data.frequency), ports, ports), np.nan, dtype=complex)
    s[:, entry[0], entry[1]] = data.s[:, 0, 0]
    return replace(data, s=s, reference=data.reference and data.reference.of_ports([0] * ports))


def _with_reference(source: DataSource, raw: Any, where: Where) -> DataSource:
    """Applies the study's `reference`, which is `device` or an impedance that replaces the file's own."""
    if isinstance(raw, str) and raw.strip().lower() == _DEVICE_REFERENCE:
        return replace(source, refers_to_device=True)
    if isinstance(raw, str) and not re.search(r"\d", raw):
        raise StudyError(
            f"found {short_repr(raw)}; write {_DEVICE_REFERENCE}, or an impedance such as 75 ohm", where
        )
    ohms = read_constant(raw, "ohm", where).constant
    if ohms <= 0:
        raise StudyError(f"{short_repr(raw)} is not positive; give an impedance such as 75 ohm", where)
    reference = replace(
        Reference.fixed((ohms,) * source.data.ports, len(source.data.frequency)), is_modal=False
    )
    return replace(source, data=replace(source.data, reference=reference))
