"""One run as its files tell it. Nothing here solves, and nothing runs the user's own model."""

import re
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property, lru_cache
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import numpy as np

from ...forward.core.spec import Floats
from ...forward.registry import device_class
from ...objectives.errors import StudyError, shown
from ...objectives.parsing.documents import value_at
from ...objectives.parsing.units import LENGTH, customary, read_unit
from ...objectives.parsing.variables import Variable
from ...objectives.solver_traits import traits_of
from ...objectives.synthesis.growth import PADDED_COUNT
from ..inputs.references import devices_in
from ..inputs.text import MAX_DATA_BYTES, read_bytes
from ..store import storage
from ..study import Origin, Study
from .catalogue import DAMAGE, damage_text, written_study

# What steered the search has no part in showing or solving a design; `coarse` may be the user's own model.
_OF_THE_SEARCH = ("coarse", "search", "tracking")


class Unit(NamedTuple):
    symbol: str = ""
    size: float = 1.0

    def text(self, value: float, digits: int = 7) -> str:
        return f"{value / self.size:.{digits}g} {self.symbol}".strip()

    def title(self, name: str) -> str:
        return f"{name} ({self.symbol})" if self.symbol else name


class StoredRun:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._originals: dict[str, str] = {}
        self._grown: dict[tuple[Any, ...], Study] = {}

    @cached_property
    def result(self) -> dict[str, Any]:
        """Empty until the run has ended."""
        path = self.folder / storage.RESULT
        return storage.jsonable(storage.read_json(path)) if path.exists() else {}

    @cached_property
    def response(self) -> dict[str, Any]:
        return storage.read_json(self.folder / storage.RESPONSE)

    @cached_property
    def document(self) -> dict[str, Any]:
        if (self.folder / storage.RUN).exists():
            return storage.jsonable(storage.read_json(self.folder / storage.RUN)["study"])
        return storage.jsonable(dict(written_study(self.folder / storage.STUDY)))

    @cached_property
    def _own_models(self) -> list[tuple[Any, ...]]:
        """Where the study names a device that is not known to be safe to solve."""
        found = ((where, device_class(kind)) for where, _, kind in devices_in(self.document))
        return [
            where
            for where, known in found
            if where[0] != "coarse" and (not known or traits_of(known).is_unsafe)
        ]

    @cached_property
    def _reading(self) -> Study | str:
        try:
            # Reading a study solves the devices that its goals match, but never its own.
            if any(where != ("device",) for where in self._own_models):
                return "a goal matches your own model, which a page never runs"
            document = {key: value for key, value in self.document.items() if key not in _OF_THE_SEARCH}
            if isinstance(document.get("yield"), dict):
                document["yield"] = {key: v for key, v in document["yield"].items() if key != "maximize"}
            return Study.from_document(document, Origin(self.folder, opener=self._input))
        except DAMAGE as error:
            return f"its study cannot be read here: {damage_text(error)}"

    def _input(self, name: str) -> bytes:
        """Only the run's own copies are read, wherever the study says that they came from."""
        plain = PurePath(name.replace("\\", "/")).name
        if not (path := self.folder / "inputs" / plain).is_file():
            raise StudyError(f"the run holds no copy of {shown(name)}")
        if self._originals.setdefault(plain, name) != name:
            raise StudyError(f"two data files are named {shown(plain)}; open the run's own folder")
        return read_bytes(path, MAX_DATA_BYTES)

    @cached_property
    def structures(self) -> list[Study]:
        """The plain studies that were searched, or the largest if they grew; none if it cannot be read."""
        study = self._reading
        if isinstance(study, str):
            return []
        return study.structures()

    def _structures_for(self, values: Mapping[str, Any]) -> list[Study]:
        study = self._reading
        if isinstance(study, str) or not study.synthesis:
            return self.structures
        kinds = (v for v in study.problem.space.variables if v.options and v.name in values)
        structure = study.synthesis.further_structure(
            {**values, **{v.name: _entry(v, values[v.name]) for v in kinds}}
        )
        if structure is None:
            return self.structures
        if (key := (*structure.labels.items(), *structure.document["variables"])) not in self._grown:
            self._grown[key] = study.study_of(structure)
        return [self._grown[key]]

    @property
    def why_unsolvable(self) -> str | None:
        with suppress(*DAMAGE):
            if self._own_models or any(each.problem.traits.is_unsafe for each in self.structures):
                return "it uses your own model, which a page never runs"
        return self._reading if isinstance(self._reading, str) else None

    def design_at(self, values: Mapping[str, Any]) -> tuple[Study, Floats]:
        """The structure that has these labels and variables, and their point in it."""
        for study in self._structures_for(values):
            is_labelled = all(values.get(name) == value for name, value in study.structure.labels.items())
            if is_labelled and all(values.get(name) is not None for name in study.problem.names):
                return study, np.array([_entry(v, values[v.name]) for v in study.problem.space.variables])
        raise StudyError("this design does not fit the run's study, as this version of wavefit reads it")

    @property
    def chosen(self) -> dict[str, Any]:
        """The values of the run's result."""
        return {**self.result.get("structure", {}), **self.result["parameters"]}

    @cached_property
    def units(self) -> dict[str, Unit]:
        """By variable: the unit in which the study gives its range, or else the customary one."""
        units = {name: Unit(*unit) for name, unit in self.result.get("parameter_units", {}).items()}
        for study in self.structures:
            units |= {variable.name: _unit_of(variable, study) for variable in study.problem.space.variables}
        return units

    @cached_property
    def goal_units(self) -> dict[str, Unit]:
        goals = self.structures[0].problem.goals if self.structures else ()
        return {goal.name: Unit(*customary(goal.dimension)) for goal in goals}

    def shown(self, values: Mapping[str, Any]) -> dict[str, str]:
        """A number whose unit is not known says that it is in SI."""
        unknown = Unit("" if self.structures else "(SI)")
        return {
            name: self.units.get(name, unknown).text(value) if isinstance(value, int | float) else str(value)
            for name, value in values.items()
            if value is not None and (name != PADDED_COUNT or name in self.units)
        }


def _entry(variable: Variable, value: Any) -> float:
    if variable.options and not variable.numbers:
        return [str(option) for option in variable.options].index(str(value))
    return float(value)


def _unit_of(variable: Variable, study: Study) -> Unit:
    written = study.document.get("resolution") if variable.dimension == LENGTH else None
    if variable.name not in study.structure.variables:
        with suppress(LookupError, TypeError):
            raw = value_at(study.document, variable.where)
            written = raw["max"] if "max" in raw else raw["choices"][-1]
    match = re.fullmatch(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?\s*(\D.*)", str(written).strip())
    scale = read_unit(match[1]) if match else None
    # A grid in µm does not ask for every length in µm.
    is_too_fine = scale and variable.name in study.structure.variables and scale.factor < 1e-5
    if match and scale and scale.dimension == variable.dimension and not is_too_fine:
        return Unit(match[1], float(scale.factor))
    return Unit(*customary(variable.dimension, study.length_unit))


@lru_cache(maxsize=32)
def stored_run(folder: Path, stamp: Any) -> StoredRun:
    """The same object for as long as the run's stamp stays."""
    return StoredRun(folder)
