"""Reads one run from its folder: its result, its study, its response, and the units of its variables.

Nothing here solves the run's device, and nothing runs the user's own model.
"""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property, lru_cache
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from ...forward.core.spec import Floats
from ...forward.registry import device_class
from ...objectives.errors import StudyError, short_repr
from ...objectives.solver_traits import traits_of
from ...objectives.synthesis.growth import PADDED_COUNT
from ...objectives.verification.frequency_sweep import Sweep
from ..charts.goal_panels import Panel, goal_panels
from ..charts.response import response_panels
from ..inputs.file_paths import devices_in
from ..inputs.text import MAX_DATA_BYTES, read_bytes
from ..labels import DisplayUnit, display_unit
from ..results.model_note import read_result
from ..results.result import read_sweep
from ..store import storage
from ..store.solve_file import SolveFile
from ..study import Origin, Study
from .catalogue import DAMAGE, damage_text, read_study_document

# A page needs none of these sections to show or solve a design, and `coarse` may be the user's own model.
_SEARCH_SECTIONS = ("coarse", "search", "tracking")


class StoredRun:
    """A run's folder, whose files are each read when first needed. Get one from `open_run`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        # For each file in `inputs`, the path under which the study names it.
        self._input_paths: dict[str, str] = {}
        self._synthesised: dict[tuple[Any, ...], Study] = {}

    @cached_property
    def result(self) -> dict[str, Any]:
        """The content of result.json, with secrets masked. It is empty until the run has ended."""
        path = self.folder / storage.RESULT
        return storage.jsonable(read_result(self.folder)) if path.exists() else {}

    @cached_property
    def response(self) -> dict[str, Any]:
        return storage.read_json(self.folder / storage.RESPONSE)

    @cached_property
    def sweeps(self) -> list[Sweep]:
        """The result's sweep, and after it the finer sweep of the passband if the run stored one."""
        passband = self.response.get("passband")
        return [read_sweep(each) for each in ([self.response, passband] if passband else [self.response])]

    @cached_property
    def panels(self) -> list[Panel]:
        """What to show of the result's response.

        The mask on S comes from the study. If that cannot be read, the stored panels are shown.
        """
        stored = self.response.get("panels", [])
        return response_panels(self.study.problem, self.sweeps, stored) if self.study and stored else stored

    def recorded_panels(self, trial: int) -> list[Panel]:
        """What to show of the response that the user's own model returned for a trial, if the run kept it."""
        solves = SolveFile(self.folder)
        if not self.study or len(self.study.problem.grids) > 1 or not (solve := solves.first_solve(trial)):
            return []
        problem, (requested, outputs) = self.study.problem, solve
        sweep = Sweep(outputs.get("frequency", requested), {problem.grids[0].name: outputs})
        keys = {goal.measure.key for goal in problem.goals if goal.measure.over == "frequency"}
        if not sweep.frequency.ndim:
            return []
        # A stored solve lacks what wavefit derives with further solves, such as a delay.
        of_goals = goal_panels(problem, sweep) if keys <= outputs.keys() else []
        return response_panels(problem, [sweep], of_goals)

    @cached_property
    def document(self) -> dict[str, Any]:
        """The study as a document, with secrets masked."""
        if (self.folder / storage.RUN).exists():
            return storage.jsonable(storage.read_json(self.folder / storage.RUN)["study"])
        return storage.jsonable(dict(read_study_document(self.folder)))

    @cached_property
    def _own_models(self) -> list[tuple[Any, ...]]:
        """The places in the study, other than `coarse`, that name a device which may run the user's code."""
        found = ((where, device_class(kind)) for where, _, kind in devices_in(self.document))
        return [
            where
            for where, known in found
            if where[0] != "coarse" and (not known or traits_of(known).is_unsafe)
        ]

    @cached_property
    def _study_or_reason(self) -> Study | str:
        """The run's study, or the reason why it cannot be read."""
        try:
            # Reading a study solves any device that its goals match, but never the study's own device.
            if any(where != ("device",) for where in self._own_models):
                return "a goal matches your own model, which a page never runs"
            document = {key: value for key, value in self.document.items() if key not in _SEARCH_SECTIONS}
            if isinstance(document.get("yield"), dict):
                document["yield"] = {key: v for key, v in document["yield"].items() if key != "maximize"}
            return Study.from_document(document, Origin(self.folder, opener=self._read_input))
        except DAMAGE as error:
            return f"its study cannot be read here: {damage_text(error)}"

    def _read_input(self, name: str) -> bytes:
        """Read the run's own copy of a data file. The path that the study gives is never opened."""
        file_name = PurePath(name.replace("\\", "/")).name
        if not (path := self.folder / "inputs" / file_name).is_file():
            raise StudyError(f"the run holds no copy of {short_repr(name)}")
        if self._input_paths.setdefault(file_name, name) != name:
            raise StudyError(f"two data files are named {short_repr(file_name)}; open the run's own folder")
        return read_bytes(path, MAX_DATA_BYTES)

    @property
    def study(self) -> Study | None:
        """The run's study, or None if it cannot be read."""
        return None if isinstance(self._study_or_reason, str) else self._study_or_reason

    @property
    def _structures(self) -> list[Study]:
        return self.study.structures() if self.study else []

    def _candidate_structures(self, values: Mapping[str, Any]) -> list[Study]:
        """The structures to which some values may belong. A needle synthesis derives one from the values."""
        if not self.study or not self.study.synthesis:
            return self._structures
        choices = (v for v in self.study.problem.space.variables if v.options and v.name in values)
        indices = {variable.name: variable.entry(values[variable.name]) for variable in choices}
        if (structure := self.study.synthesis.further_structure({**values, **indices})) is None:
            return self._structures
        if (key := (*structure.labels.items(), *structure.document["variables"])) not in self._synthesised:
            self._synthesised[key] = self.study.study_of(structure)
        return [self._synthesised[key]]

    @property
    def why_unsolvable(self) -> str | None:
        """The reason why a page may not or cannot solve this run's designs, or None if it can."""
        with suppress(*DAMAGE):
            if self._own_models or any(each.problem.traits.is_unsafe for each in self._structures):
                return "it uses your own model, which a page never runs"
        return self._study_or_reason if isinstance(self._study_or_reason, str) else None

    def design_at(self, values: Mapping[str, Any]) -> tuple[Study, Floats]:
        """The study of the structure that has these labels and variables, and the values as a point in it."""
        for study in self._candidate_structures(values):
            has_labels = all(values.get(name) == value for name, value in study.structure.labels.items())
            if has_labels and all(values.get(name) is not None for name in study.problem.names):
                return study, np.array([v.entry(values[v.name]) for v in study.problem.space.variables])
        raise StudyError("this design does not fit the run's study, as this version of wavefit reads it")

    @property
    def result_values(self) -> dict[str, Any]:
        """The structure's labels and the variables' values in the run's result."""
        return {**self.result.get("structure", {}), **self.result["parameters"]}

    @cached_property
    def units(self) -> dict[str, DisplayUnit]:
        """Each variable's unit: the one in which the study gives its range, or else the customary one."""
        stored = {
            name: DisplayUnit._make(unit) for name, unit in self.result.get("parameter_units", {}).items()
        }
        return stored | {
            v.name: display_unit(v.dimension, each.length_unit)
            for each in self._structures
            for v in each.problem.space.variables
        }

    def value_texts(self, values: Mapping[str, Any]) -> dict[str, str]:
        """The values of variables as text. A number whose unit is not known is marked as being in SI."""
        unknown = DisplayUnit("" if self.study else "(SI)")
        variables = {v.name: (v, s.length_unit) for s in self._structures for v in s.problem.space.variables}

        def text(name: str, value: Any) -> str:
            if not isinstance(value, int | float):
                return str(value)
            if name in variables and not variables[name][0].is_categorical:
                variable, lengths = variables[name]
                return variable.format_value(value, lengths)
            return self.units.get(name, unknown).text(value)

        return {
            name: text(name, value)
            for name, value in values.items()
            if value is not None and (name != PADDED_COUNT or name in self.units)
        }


@lru_cache(maxsize=32)
def open_run(folder: Path, stamp: Any) -> StoredRun:
    """The run in a folder. The same object is returned, with all that it has read, until `stamp` changes."""
    return StoredRun(folder)
