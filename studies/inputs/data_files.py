"""The loads, targets and materials that a study takes from files, and the impedances to which they refer."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Any

import numpy as np

from ...forward.core.tables import Table
from ...forward.materials import Medium
from ...forward.network.reference import Reference, renormalised
from ...objectives.errors import StudyError, Where, as_list, as_mapping, as_word, shown
from ...objectives.goals.measures import derived_measures, is_s_parameter
from ...objectives.parsing.documents import with_value
from ...objectives.parsing.expressions import read_constant, read_count
from .csv_table import FORMATS, Wanted, parse_csv
from .material_table import material_places, parse_material
from .network_data import NetworkData
from .references import Opener, mappings_in
from .touchstone import parse_touchstone

INPUTS = "inputs"
_SHARED_KEYS = ("port", "ports", "reference")
DATA_KEYS = {"touchstone": ("touchstone", *_SHARED_KEYS), "csv": ("csv", "unit", "format", *_SHARED_KEYS)}
MAX_FILES = 100
# Calibration noise lifts a full reflection a little above 1.
_PASSIVE = 1 + 1e-6
# What files say when they are normalised to a guide.
_NOMINAL_OHMS = (50.0, 1.0)
_OWN_PORTS = "device"

# The impedance of each of a device's ports; None where they refer to their own mode.
Ports = tuple[float, ...] | None


@dataclass(frozen=True)
class Source:
    """One `entry` (row, column) of a file's data, whose ports are numbered as the device's.

    `is_whole` unless other ports of the file were left out. `is_accepted` if the study says that the
    data refer to the device's ports.
    """

    name: str
    data: NetworkData
    entry: tuple[int, int]
    is_whole: bool = True
    is_accepted: bool = False

    def table(self) -> Table:
        return Table.of(self.data.frequency, self.data.s[(slice(None), *self.entry)])

    def referred_to(self, ports: set[Ports]) -> tuple["Source", str | None]:
        """For a device whose designs have these ports: the data to use, and what to say of that."""
        own, points = self.data.reference, len(self.data.frequency)
        wanted = [Reference.fixed(ohms, points) for ohms in ports if ohms]
        if self.is_accepted or (own and wanted and all(map(own.agrees_with, wanted))):
            return self, None
        if not wanted:
            return self, self._against_a_mode()
        if own is None:
            return self, self.as_it_is("states no real reference impedance")
        if len(wanted) > 1:
            return self, self.as_it_is(f"refers to {own}, but the device's ports vary")
        if not own.is_real or np.isnan(self.data.s).any():
            why = "gives too little to convert it" if own.is_real else "is therefore not converted"
            return self, self.as_it_is(f"refers to {own}, unlike the device's {wanted[0]}, and {why}")
        shared = list(range(min(self.data.ports, wanted[0].ohms.shape[1])))
        data, own, new = self.data.of_ports(shared), own.of_ports(shared), wanted[0].of_ports(shared)
        try:
            data = replace(data, s=renormalised(data.s, own, new), reference=new)
        except np.linalg.LinAlgError:
            return self, self.as_it_is(f"refers to {own}, and would have an infinite S at {new}")
        others = "" if self.is_whole else ", with its other ports ended in their own"
        return replace(self, data=data), (
            f"{self.name} was renormalised from {own} to the device's {new}{others}; "
            f"if its ohms are nominal, as a waveguide's are, give `reference: {_OWN_PORTS}`"
        )

    def _against_a_mode(self) -> str | None:
        own = self.data.reference
        ohms = own.resistances if own else None
        if own is None or ohms is None or own.is_modal:
            return None
        if own.is_modal is None and len(set(ohms)) == 1 and ohms[0] in _NOMINAL_OHMS:
            return None
        return self.as_it_is(f"refers to {own}, while the device's ports refer to their own mode")

    def as_it_is(self, doubt: str) -> str:
        return (
            f"{self.name} {doubt}; it is taken as normalised to the device's ports, and not renormalised. "
            f"If that is right, give `reference: {_OWN_PORTS}`"
        )


@dataclass
class DataFiles:
    """Reads a study's data files, and keeps their bytes so that a run's folder can hold copies."""

    opener: Opener
    files: dict[str, bytes] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    sources: dict[Where, Source] = field(default_factory=dict)
    _kept_as: dict[str, str] = field(default_factory=dict)

    def resolve(self, document: Mapping[str, Any]) -> tuple[Any, Any]:
        """The document with each file named by its copy in a run's folder, and with each one read in."""
        portable = resolved = document
        is_material = material_places(document)
        for where, raw in list(mappings_in(document)):
            kind = next((key for key in DATA_KEYS if key in raw), None)
            if kind and is_material(where):
                name = _file_name(as_mapping(raw, where, ("csv", "unit")), "csv", where)
                resolved = with_value(resolved, where, self._material(name, raw.get("unit"), where))
                portable = with_value(portable, (*where, "csv"), self._kept_as[name])
            elif kind and (
                where[-1:] in (("load",), ("to",)) or where[-2:-1] == ("choices",) or _is_named_value(where)
            ):
                goal = document["goals"][where[1]] if is_target(where) else {}
                source = self.sources[where] = self._source(
                    kind, as_mapping(raw, where, DATA_KEYS[kind]), where, goal
                )
                portable = with_value(portable, (*where, kind), self._kept_as[source.name])
                resolved = with_value(resolved, where, {"table": source.table()})
        return portable, resolved

    def _material(self, name: str, unit: Any, where: Where) -> Medium:
        try:
            return parse_material(self.files[self._keep(name)], name, str(unit) if unit else None)
        except StudyError as error:
            raise StudyError(str(error), (*where, "csv")) from None

    def _source(self, kind: str, raw: Mapping[str, Any], where: Where, goal: Mapping[str, Any]) -> Source:
        name, wanted = _file_name(raw, kind, where), _wanted(goal)
        entry = int(wanted.wave[1]) - 1, int(wanted.wave[2]) - 1
        layout = as_word(raw["format"], (*where, "format"), FORMATS) if "format" in raw else None
        if kind == "csv" and (ports := _chosen_ports(raw, where, wanted.wave, 9)):
            wanted = wanted._replace(wave="s" + "".join(str(ports[i] + 1) for i in entry), is_chosen=True)
        try:
            content = self.files[self._keep(name)]
            if kind == "csv":
                data = parse_csv(content, name, raw.get("unit") and str(raw["unit"]), layout, wanted)
            else:
                data = parse_touchstone(content, name)
        except StudyError as error:
            raise StudyError(str(error), (*where, kind)) from None
        self.warnings += [f"{name} {note}" for note in (*data.notes, *_gain(data))]
        if kind == "csv":
            source = Source(name, _as_entry(data, entry, wanted.needs_phase), entry)
        else:
            ports = self._file_ports(data, raw, where, wanted.wave, name)
            source = Source(name, data.of_ports(ports), entry, len(ports) == data.ports)
        return (
            _with_reference(source, raw["reference"], (*where, "reference")) if "reference" in raw else source
        )

    def _keep(self, name: str) -> str:
        if name not in self._kept_as:
            if len(self.files) >= MAX_FILES:
                raise StudyError(f"more than the limit of {MAX_FILES} data files; use fewer")
            plain = re.sub(r'[<>:"|?*\x00-\x1f]', "_", PurePath(name.replace("\\", "/")).name)
            plain = plain[-120:].strip(". ") or "data"
            copy = f"{INPUTS}/{plain}"
            is_taken = copy.lower() in map(str.lower, self.files)
            self._kept_as[name] = f"{INPUTS}/{len(self.files)}-{plain}" if is_taken else copy
            self.files[self._kept_as[name]] = self.opener(name)
        return self._kept_as[name]

    def _file_ports(
        self, data: NetworkData, raw: Mapping[str, Any], where: Where, wave: str, name: str
    ) -> list[int]:
        """The file's ports that stand for the device's."""
        most = max(2 if is_target(where) else 1, int(max(wave[1:])))
        ports = _chosen_ports(raw, where, wave, data.ports)
        if not ports and data.ports > most:
            self.warnings.append(
                f"{name} has {data.ports} ports, so its {wave} is used; give `port` to choose"
            )
        if len(ports) == 1 and data.ports == 2:
            ports.append(1 - ports[0])
        return _enough(ports or list(range(data.ports)), wave, where)[:most]


def _file_name(raw: Mapping[str, Any], kind: str, where: Where) -> str:
    name = raw[kind]
    if not isinstance(name, str | os.PathLike) or not str(name).strip():
        raise StudyError(f"found {shown(name)}; give the path of a file", (*where, kind))
    return str(name).strip()


def is_target(where: Where) -> bool:
    return where[-1] == "to" and len(where) == 3


def _is_named_value(where: Where) -> bool:
    return (where[:1], len(where)) in ((("variables",), 2), (("states",), 3))


def _wanted(goal: Mapping[str, Any]) -> Wanted:
    """What a match goal reads of its target; without one, what a load is."""
    measure = str(goal.get("match", "s11")).strip().lower()
    wave = derived_measures(["s11", "s21", "s12", "s22"]).get(measure, (measure,))[0]
    needs_phase = is_s_parameter(measure) and str(goal.get("compare")).strip().lower() != "magnitude"
    return Wanted(wave if is_s_parameter(wave) else "s11", needs_phase=needs_phase)


def _chosen_ports(raw: Mapping[str, Any], where: Where, wave: str, count: int) -> list[int]:
    """From 0, the ports that `port` or `ports` name; none if neither is given."""
    if "port" in raw and "ports" in raw:
        raise StudyError("give port or ports, not both", where)
    key = "port" if "port" in raw else "ports"
    if key not in raw:
        return []
    listed = [raw[key]] if key == "port" else as_list(raw[key], (*where, key), count)
    ports = [read_count(port, (*where, key), 1, count) - 1 for port in listed]
    if len(set(ports)) < len(ports):
        raise StudyError("a port is listed twice; name two different ones", (*where, key))
    return _enough(ports, wave, where)


def _enough(ports: list[int], wave: str, where: Where) -> list[int]:
    if int(max(wave[1:])) > len(ports):
        raise StudyError(f"{wave} needs two ports of the file; give `ports: [1, 2]` of a multi-port", where)
    return ports


def _gain(data: NetworkData) -> Sequence[str]:
    gain = np.linalg.norm(data.s, 2, axis=(1, 2))
    if gain.max() <= _PASSIVE:
        return ()
    place = f"{data.frequency[gain.argmax()] / 1e9:.6g} GHz"
    return [f"is not passive: its gain reaches {gain.max():.6g} at {place}; check its calibration and format"]


def _as_entry(data: NetworkData, entry: tuple[int, int], has_phase: bool) -> NetworkData:
    """A table's one parameter in a matrix, with NaN for what renormalising would need beside it."""
    ports = max(entry) + 1 if has_phase or data.s.imag.any() else 2
    s = np.full((len(data.frequency), ports, ports), np.nan, dtype=complex)
    s[:, entry[0], entry[1]] = data.s[:, 0, 0]
    return replace(data, s=s, reference=data.reference and data.reference.of_ports([0] * ports))


def _with_reference(source: Source, raw: Any, where: Where) -> Source:
    if isinstance(raw, str) and raw.strip().lower() == _OWN_PORTS:
        return replace(source, is_accepted=True)
    if isinstance(raw, str) and not re.search(r"\d", raw):
        raise StudyError(f"found {shown(raw)}; write {_OWN_PORTS}, or an impedance such as 75 ohm", where)
    ohms = read_constant(raw, "ohm", where).constant
    if ohms <= 0:
        raise StudyError(f"{shown(raw)} is not positive; give an impedance such as 75 ohm", where)
    reference = replace(
        Reference.fixed((ohms,) * source.data.ports, len(source.data.frequency)), is_modal=False
    )
    return replace(source, data=replace(source.data, reference=reference))
