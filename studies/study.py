"""`Study`: a device, its free variables and its goals, read from a file or from objects and validated."""

import copy
import fnmatch
import os
from collections.abc import Collection, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from ..forward.core.batch import D
from ..forward.core.device import Device
from ..forward.core.spec import real
from ..objectives.errors import StudyError, Where, as_mapping, errors_at, shown, suggestion, undotted
from ..objectives.goals.goal import GoalSpec
from ..objectives.parsing.documents import Choices, Range, spec_document, value_at, value_document, with_value
from ..objectives.parsing.fields import numeric_fields
from ..objectives.parsing.inches import in_inches, length_unit_of
from ..objectives.parsing.template import device_type, read_fixed, with_split_fields
from ..objectives.parsing.units import LengthUnit
from ..objectives.parsing.variables import Variable
from ..objectives.problem import Problem
from ..objectives.synthesis import synthesis_for
from ..objectives.synthesis.growth import Growth
from ..objectives.synthesis.structures import Structure, StructureSet
from ..objectives.synthesis.synthesis import without_variables
from .execution import solvers as _registers_black_boxes  # noqa: F401
from .execution.memory_check import check_fits
from .inputs.data_files import DataFiles
from .inputs.documents import located_in, parse_study, plain_document, storable
from .inputs.port_references import referred_to_ports
from .inputs.references import Opener, files_beside, with_absolute_models
from .inputs.settings import SECTIONS, SearchSettings, TrackingSettings, YieldSettings
from .inputs.text import MAX_STUDY_BYTES, read_text
from .inputs.yaml_text import dump_yaml
from .store.addresses import checked_uri
from .tolerance.tolerances import Tolerances

STUDY_KEYS = (
    "name",
    "device",
    "coarse",
    "variables",
    "states",
    "sweep",
    "goals",
    "resolution",
    "tolerances",
    *SECTIONS,
)
# The sections that only a search uses, and a fixed design leaves out.
_SEARCH_SECTIONS = ("coarse", "search", "tracking")


class Origin(NamedTuple):
    """Where a document came from.

    Its relative paths start at `folder`. Error messages cite `file` and `lines`. `opener` reads its data
    files, if they are not in `folder`.
    """

    folder: Path
    file: str | None = None
    lines: Mapping[Where, int] | None = None
    opener: Opener | None = None


class ChosenStructure(NamedTuple):
    """What `synthesize` chose for the study of one structure. It is empty where the user listed the parts.

    labels: what tells this structure from the others, such as {"order": 4}.
    variables: the names of the variables that the synthesis added.
    chosen_from: all that the synthesis offers.
    """

    labels: Mapping[str, float] = {}
    variables: Collection[str] = ()
    chosen_from: StructureSet | None = None


class Study:
    """A validated study. Read one with `load_study`, or build one from typed objects in SI units.

    `vary` maps paths in the device (`layers.0.thickness`) to a Range, Choices, or arithmetic on the
    names in `variables` and `states`. Those in `coarse` begin with `coarse.`. The other arguments are the
    sections of a study file.

    Public: `name`, `problem`, `warnings`, `fixed` and `to_yaml`.
    """

    problem: Problem
    tolerances: Tolerances | None
    warnings: list[str]
    # What `synthesize` offers, if the study asks for it. `problem` is then that of the first structure.
    synthesis: StructureSet | None = None
    # Set on the study of one of those structures.
    structure = ChosenStructure()

    def __init__(
        self,
        device: Device,
        goals: Sequence[GoalSpec] = (),
        *,
        coarse: Device | None = None,
        vary: Mapping[str, Range | Choices | str] | None = None,
        variables: Mapping[str, Any] | None = None,
        states: Mapping[str, Mapping[str, Any]] | None = None,
        sweep: Sequence[float] | np.ndarray | None = None,
        resolution: float | str | None = None,
        tolerances: Mapping[str, Any] | None = None,
        yield_: Mapping[str, Any] | None = None,
        search: Mapping[str, Any] | None = None,
        tracking: Mapping[str, Any] | None = None,
        name: str = "study",
    ) -> None:
        own = {
            path: value for path, value in (vary or {}).items() if not (coarse and path.startswith("coarse."))
        }
        devices = {"device": _varied(device, own)}
        if coarse:
            devices["coarse"] = _varied(
                coarse, {p.removeprefix("coarse."): v for p, v in (vary or {}).items() if p not in own}
            )
        search = dict(search or {})
        if search.get("time") is not None:
            search["time"] = value_document(search["time"], "s")
        sections = {
            "name": name,
            "variables": value_document(variables),
            "states": value_document(states),
            **devices,
            "sweep": value_document(sweep, "Hz"),
            "goals": [goal.document() for goal in goals],
            "resolution": value_document(resolution, "m"),
            "tolerances": value_document(tolerances),
            "yield": yield_,
            "search": search,
            "tracking": tracking,
        }
        self._bind({key: value for key, value in sections.items() if value}, Origin(Path.cwd()))

    @classmethod
    def from_document(cls, document: Any, origin: Origin) -> Self:
        study = cls.__new__(cls)
        study._bind(document, origin)
        return study

    def rewritten(self, document: Any) -> "Study":
        """The study of another document that names the same data files as this one."""
        return Study.from_document(document, Origin(Path.cwd(), opener=self.files.__getitem__))

    def _bind(self, document: Any, origin: Origin) -> None:
        folder, file, lines, opener = origin
        self.file, self._lines = file, lines or {}
        self.text: str | None = None
        with self.located():
            if not isinstance(document, Mapping) or "device" not in as_mapping(document, (), STUDY_KEYS):
                raise StudyError("a study needs a `device`; `wavefit init layer_match` writes an example")
            document = plain_document(document)
            name = document.get("name")
            if isinstance(name, dict | list):
                raise StudyError("the name is not text; put it in quotes", ("name",))
            self.name = (Path(file).stem if file else "study") if name in (None, "") else str(name)
            data = DataFiles(opener or files_beside(folder))
            document = with_absolute_models({"name": "", **document} | {"name": self.name}, folder)
            synthesis = synthesis_for(device_type(document["device"], ("device",)))
            offered = list(synthesis.structures(document))
            document = with_split_fields(document if offered[0].labels else offered[0].document)
            self.document, resolved = data.resolve(_with_absolute_store(document, folder))
            self.files, self.sources, self._data_warnings = data.files, data.sources, data.warnings
            self.search = _section(SearchSettings, document, "search")
            self.tracking = _section(TrackingSettings, document, "tracking")
            self.yield_ = _section(YieldSettings, document, "yield")
            is_listed = bool(offered[0].labels)
            self.synthesis = StructureSet(offered) if is_listed else synthesis.growth(self.document, resolved)
            self._check_method()
            self._structures = [self._study_of(each, origin) for each in offered if is_listed]
            if self.synthesis:
                self._bind_synthesis(self.synthesis)
            else:
                self._bind_problem(resolved, data)

    @cached_property
    def length_unit(self) -> LengthUnit:
        return length_unit_of(self.document)

    def _in_own_unit(self, document: Mapping[str, Any]) -> dict[str, Any]:
        """A document that wavefit has made from this study's, with its lengths in inches if the study's are."""
        return in_inches(document, self.document) if self.length_unit == "in" else dict(document)

    def _bind_synthesis(self, synthesis: StructureSet) -> None:
        """Take the problem from the first structure, and the tolerances and warnings from the simplest."""
        simplest = self.study_of(further) if (further := synthesis.further_structure({})) else None
        self._structures = self._structures or [self.study_of(each) for each in synthesis.structures]
        simplest = simplest or self._structures[0]
        self.problem = self._structures[0].problem
        self.tolerances, self.warnings = simplest.tolerances, simplest.warnings

    def _study_of(self, structure: Structure, origin: Origin) -> "Study":
        study = Study.from_document(self._in_own_unit(structure.document), origin)
        chosen_names = structure.document["variables"].keys() - (self.document.get("variables") or {})
        study.structure = ChosenStructure(structure.labels, chosen_names, self.synthesis)
        study.length_unit = self.length_unit
        return study

    def study_of(self, structure: Structure) -> "Study":
        """The study of a structure that the synthesis made after this study's data files had been read."""
        study = self._study_of(structure, Origin(Path.cwd(), self.file, self._lines, self.files.__getitem__))
        study.search = self.search
        # Only this study has read the files under the user's names for them, so its warnings are the clear ones.
        study.warnings = [*self._data_warnings, *study.warnings[len(study._data_warnings) :]]
        return study

    def structures(self) -> "list[Study]":
        """The studies with listed parts that this one stands for, simplest first; without `synthesize`, itself."""
        return self._structures or [self]

    def journal_columns(self) -> list[str]:
        """The variable columns of a journal that can hold a trial of any of the structures."""
        labels = self.synthesis.columns() if self.synthesis else []
        return list(dict.fromkeys([*labels, *(n for each in self.structures() for n in each.problem.names)]))

    @property
    def tolerances_to_design_for(self) -> Tolerances | None:
        return self.tolerances if self.yield_.maximize else None

    def _check_method(self) -> None:
        if not isinstance(self.synthesis, Growth):
            return
        remedy = "remove this, or list the parts yourself"
        if self.search.method.strip().lower() != "auto":
            raise StudyError(f"`synthesize` has its own search here; {remedy}", ("search", "method"))
        if self.search.pareto:
            raise StudyError(f"`synthesize` traces no front here; {remedy}", ("search", "pareto"))

    def _bind_problem(self, resolved: Any, data: DataFiles) -> None:
        self.problem = Problem(resolved)
        referred, remarks = referred_to_ports(data.sources, resolved, self.problem)
        if referred is not resolved:
            resolved, self.problem = referred, Problem(referred)
        for variable in self.problem.space.variables:
            if variable.options:
                # Show the choices as the user wrote them: a data file by its name, not as the table read from it.
                variable.options = tuple(value_at(self.document, variable.where)["choices"])
        has_tolerances = self.document.get("tolerances") or self.problem.scopes[0].columns.tolerances
        self.tolerances = Tolerances(resolved, self.problem) if has_tolerances else None
        self.warnings = [*data.warnings, *self.problem.warnings, *remarks]
        self._check_sections()
        check_fits(self.problem)

    def _check_sections(self) -> None:
        if self.document.get("yield") and not self.tolerances:
            raise StudyError(
                "yield needs `tolerances`; give one, such as layers.*.thickness: 0.02 mm", ("yield",)
            )
        if self.document.get("yield") and not self.problem.limits:
            raise StudyError(
                "yield is the share of parts that meet the limits; add a `require` goal", ("yield",)
            )
        if self.search.pareto and (len(self.problem.objectives) < 2 or self.yield_.maximize):
            raise StudyError(
                "a front needs two objectives or more, and no maximised yield", ("search", "pareto")
            )

    def located(self) -> AbstractContextManager[None]:
        return located_in(self.file, self._lines)

    def with_search(self, **settings: Any) -> Self:
        """The same study with some search settings replaced; None leaves one as it is."""
        given = {key: value for key, value in settings.items() if value is not None}
        other, section = copy.copy(self), {**(self.document.get("search") or {}), **plain_document(given)}
        other.search = read_fixed(SearchSettings, section, ("search",))
        other.document = {**self.document, "search": section} if given else self.document
        other._lines = {
            w: line for w, line in self._lines.items() if w[:1] != ("search",) or set(w[1:]) - set(given)
        }
        other._structures = [structure.with_search(**given) for structure in self._structures]
        other._check_method()
        if given:
            other._lines.pop((), None)
        return other

    def design_document(self, point: Sequence[float]) -> dict[str, Any]:
        """The study with every variable fixed at a point."""
        document = {key: value for key, value in self.document.items() if key not in _SEARCH_SECTIONS}
        for variable, entry in zip(self.problem.space.variables, point, strict=True):
            document = with_value(document, variable.where, variable.written(entry))
        inline = {name: raw for name, (raw, _) in self.problem.scopes[0].columns.tolerances.items()}
        if inline:
            document["tolerances"] = {**(document.get("tolerances") or {}), **inline}
        _, chosen_names, synthesis = self.structure
        document = dict(synthesis.plain(document)) if synthesis else document
        # The variables that a synthesis added are written out, unless a tolerance refers to one by name.
        patterns = document.get("tolerances") or ()
        if chosen_names and not any(fnmatch.filter(chosen_names, pattern) for pattern in patterns):
            document = without_variables(document, self.problem.family, np.array(point), chosen_names)
        return self._in_own_unit(document)

    def fixed(self, parameters: Mapping[str, Any]) -> "Study":
        """The study with every variable set in SI, as in `Result.parameters`, ready to `evaluate`."""
        if self.synthesis:
            choices = (v for v in self.problem.space.variables if v.name in parameters and v.options)
            indices = {variable.name: _entry(variable, parameters) for variable in choices}
            if further := self.synthesis.further_structure({**parameters, **indices}):
                return self.study_of(further).fixed(parameters)
            closest = min(self._structures, key=lambda each: len({*each.problem.names} ^ {*parameters}))
            return closest.fixed(parameters)
        as_mapping(parameters, ("parameters",), self.problem.names)
        point = [_entry(variable, parameters) for variable in self.problem.space.variables]
        return self.rewritten(self.design_document(point))

    def to_yaml(self) -> str:
        """As a study file, which expects any data files in `inputs/` beside it."""
        return dump_yaml(storable(self.document))

    def __repr__(self) -> str:
        counts = f"{self.problem.space.size} variables, {len(self.problem.goals)} goals"
        return f"<Study {self.name!r}: {self.problem.family.device.kind}, {counts}>"


def _varied(device: Device, vary: Mapping[str, Range | Choices | str]) -> Any:
    """The device as a study's `device` section, with the fields in `vary` made variables."""
    fields, numbers = spec_document(device), numeric_fields(device)
    for path, value in vary.items():
        try:
            device.at(path)
        except (AttributeError, LookupError, ValueError):
            raise StudyError(
                f"the device has no {shown(path)}; {suggestion(path, numbers)}", ("vary",)
            ) from None
        unit = numbers[path].unit if path in numbers else "SI"
        fields = with_value(fields, undotted(path), value_document(value, unit or ""))
    return fields


def _entry(variable: Variable, parameters: Mapping[str, Any]) -> float:
    """A variable's entry in a point: its value in SI, or the index of a choice that is not a number."""
    where = ("parameters", variable.name)
    if variable.name not in parameters:
        raise StudyError("it has no value; give one for every variable", where)
    value = parameters[variable.name]
    with errors_at(("parameters",)):
        value = value if variable.options and not variable.numbers else real(value, variable.name)
    allowed = variable.numbers or [variable.value(i) for i in range(len(variable.options))]
    if allowed and value not in allowed:
        raise StudyError(f"{shown(value)} is not among its choices; pick one of them", where)
    return allowed.index(value) if allowed and not variable.numbers else value


def _section(spec: type[D], document: Mapping[str, Any], key: str) -> D:
    return read_fixed(spec, document.get(key) or {}, (key,))


def _with_absolute_store(document: Any, folder: Path) -> Any:
    section = document.get("tracking")
    uri = section.get("uri") if isinstance(section, Mapping) else None
    if not isinstance(uri, str):
        return document
    return with_value(document, ("tracking", "uri"), checked_uri(uri, folder))


Source = Study | Mapping[str, Any] | str | os.PathLike[str]


def load_study(source: Source) -> Study:
    """Read a study from a YAML or JSON file, or from a mapping of the same structure.

    Paths in a file are relative to it, and those in a mapping to the working folder. Raises StudyError.
    """
    if isinstance(source, Study):
        return source
    if isinstance(source, Mapping):
        return Study.from_document(source, Origin(Path.cwd()))
    path = Path(source)
    text = read_text(path, MAX_STUDY_BYTES)
    document, lines = parse_study(text, str(path))
    study = Study.from_document(document, Origin(path.absolute().parent, str(path), lines))
    study.text = text.text
    if text.code_page and not study.name.isascii():
        study.warnings.append(f"{path.name} is not UTF-8, so it was read as {text.code_page}; check its name")
    return study
