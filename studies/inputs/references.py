"""The files that a study names: data to read in, and models to run."""

import os
import re
import shlex
import shutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from ...forward.tables import Table
from ...objectives.errors import StudyError, Where, as_list, as_mapping, as_word, shown
from ...objectives.goals.measures import derived_measures, is_s_parameter
from ...objectives.language.documents import with_value
from ...objectives.language.expressions import read_count
from .csv_table import FORMATS, parse_csv
from .text import MAX_DATA_BYTES, read_bytes
from .touchstone import NetworkData, parse_touchstone

INPUTS = "inputs"
DATA_KEYS = {"touchstone": ("touchstone", "port", "ports"), "csv": ("csv", "unit", "format")}
MAX_FILES = 100
# Calibration noise lifts a full reflection a little above 1.
_PASSIVE = 1 + 1e-6

# Gives the bytes of a data file that a study names.
Opener = Callable[[str], bytes]


def beside(folder: Path, name: str) -> Path:
    """A path in a study, which is relative to the study and may have been written on Windows."""
    path = folder / os.path.expanduser(name)
    return path if os.path.exists(path) else folder / os.path.expanduser(name.replace("\\", "/"))


def files_beside(folder: Path) -> Opener:
    return lambda name: read_bytes(beside(folder, name), MAX_DATA_BYTES)


@dataclass
class DataFiles:
    """Reads a study's data files, and keeps their bytes so that a run's folder can hold copies."""

    opener: Opener
    files: dict[str, bytes] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    references: dict[Where, float] = field(default_factory=dict)
    _kept_as: dict[str, str] = field(default_factory=dict)

    def resolve(self, document: Mapping[str, Any]) -> tuple[Any, Any]:
        """The document with each file named by its copy in a run's folder, and with each one read in."""
        portable = resolved = document
        for where, raw in list(_mappings(document, ())):
            kind = next((key for key in DATA_KEYS if key in raw), None)
            if kind and (
                where[-1:] in (("load",), ("to",)) or where[-2:-1] == ("choices",) or _is_named_value(where)
            ):
                is_target = where[-1] == "to" and len(where) == 3
                measure = document["goals"][where[1]].get("match") if is_target else "s11"
                copy, table = self._table(kind, as_mapping(raw, where, DATA_KEYS[kind]), where, str(measure))
                portable = with_value(portable, (*where, kind), copy)
                resolved = with_value(resolved, where, {"table": table})
        return portable, resolved

    def _table(self, kind: str, raw: Mapping[str, Any], where: Where, measure: str) -> tuple[str, Table]:
        name = raw[kind]
        if not isinstance(name, str | os.PathLike) or not str(name).strip():
            raise StudyError(f"found {shown(name)}; give the path of a file", (*where, kind))
        name = str(name).strip()
        layout = as_word(raw["format"], (*where, "format"), FORMATS) if "format" in raw else None
        try:
            copy = self._keep(name)
            if kind == "csv":
                data = parse_csv(self.files[copy], name, raw.get("unit") and str(raw["unit"]), layout)
            else:
                data = parse_touchstone(self.files[copy], name)
        except StudyError as error:
            raise StudyError(str(error), (*where, kind)) from None
        gain = np.linalg.norm(data.s, 2, axis=(1, 2))
        if gain.max() > _PASSIVE:
            self.warnings.append(
                f"{name} is not passive: its gain reaches {gain.max():.6g} at "
                f"{data.frequency[gain.argmax()] / 1e9:.6g} GHz; check its calibration and format"
            )
        row, column = self._entry(data, raw, where, measure, name)
        if data.reference:
            self.references[where] = data.reference[column]
        return copy, Table.of(data.frequency, data.s[:, row, column])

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

    def _entry(
        self, data: NetworkData, raw: Mapping[str, Any], where: Where, measure: str, name: str
    ) -> tuple[int, int]:
        """The row and column of S that is meant. `port` or `ports` say which of the file's are 1 and 2."""
        wave = derived_measures(["s11", "s21", "s12", "s22"]).get(measure.lower(), (measure.lower(),))[0]
        wave = wave if is_s_parameter(wave) else "s11"
        ports = list(range(1, data.ports + 1))
        if "port" in raw and "ports" in raw:
            raise StudyError("give port or ports, not both", where)
        if "port" in raw:
            ports = [read_count(raw["port"], (*where, "port"), 1, data.ports)]
        elif "ports" in raw:
            listed = as_list(raw["ports"], (*where, "ports"), data.ports)
            ports = [read_count(port, (*where, "ports"), 1, data.ports) for port in listed]
        elif data.ports > (2 if where[-1] == "to" else 1):
            self.warnings.append(
                f"{name} has {data.ports} ports, so its {wave} is used; give `port` to choose"
            )
        if int(max(wave[1:])) > len(ports):
            raise StudyError(
                f"{wave} needs two ports of the file; give `ports: [1, 2]` of a multi-port", where
            )
        return ports[int(wave[1]) - 1] - 1, ports[int(wave[2]) - 1] - 1


def _is_named_value(where: Where) -> bool:
    return (where[:1], len(where)) in ((("variables",), 2), (("states",), 3))


def _mappings(node: Any, where: Where) -> Any:
    if isinstance(node, Mapping):
        yield where, node
    if isinstance(node, Mapping | list | tuple) and where[-1:] not in (("inputs",), ("table",)):
        for key, child in node.items() if isinstance(node, Mapping) else enumerate(node):
            yield from _mappings(child, (*where, key))


def devices_in(document: Mapping[str, Any]) -> list[tuple[Where, Mapping[str, Any], str]]:
    """(where, fields, kind) of the study's device and of each device that a goal matches."""
    found = [(where, raw) for where, raw in _mappings(document, ()) if where[-1:] == ("device",)]
    return [(where, raw, str(raw.get("kind", "")).strip().lower()) for where, raw in found]


def with_absolute_models(document: Any, folder: Path) -> Any:
    """Make the paths of the user's own models absolute, since they run in other folders."""
    for where, raw, kind in devices_in(document):
        if kind == "python" and isinstance(raw.get("function"), str):
            document = with_value(
                document, (*where, "function"), _function(raw["function"], folder, (*where, "function"))
            )
        elif kind == "command" and "command" in raw:
            document = with_value(document, (*where, "command"), _command(raw, folder, (*where, "command")))
    return document


def _function(reference: str, folder: Path, where: Where) -> str:
    source, _, name = reference.strip().rpartition(":")
    path = beside(folder, source if source.endswith(".py") else source.replace(".", "/") + ".py")
    if source and os.path.isfile(path):
        if not re.search(
            rf"\b{re.escape(name.partition('.')[0])}\b|import \*".encode(), read_bytes(path, MAX_DATA_BYTES)
        ):
            raise StudyError(f"{path.name} has no {name!r}; name a function that it defines", where)
        return f"{path.resolve()}:{name}"
    if source.endswith(".py"):
        raise StudyError(f"there is no file {path}; give its path relative to the study", where)
    return reference.strip()


def _command(raw: Mapping[str, Any], folder: Path, where: Where) -> list[Any]:
    if isinstance(raw["command"], str):
        words = ", ".join(map(shlex.quote, raw["command"].split()))
        raise StudyError(f"no shell is used, so give a list of arguments: [{words}]", where)
    arguments = as_list(raw["command"], where, 1000)
    own = (raw.get("output", "result.json"), "inputs.json")
    for index, argument in enumerate(arguments):
        if isinstance(argument, str) and argument not in own and os.path.isfile(beside(folder, argument)):
            arguments[index] = os.path.abspath(beside(folder, argument))
    program = str(arguments[0]) if arguments else "{"
    if "{" not in program and shutil.which(program) is None:
        raise StudyError(
            f"cannot run {shown(program)}; give a program on the PATH, or an executable file", where
        )
    return arguments
