"""A study: a device, what may vary, and what is wanted."""

import copy
import fnmatch
import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from ..forward.batch import D
from ..forward.device import Device
from ..forward.spec import real
from ..objectives.errors import StudyError, Where, as_mapping, blamed_on, shown, suggestion, undotted
from ..objectives.goals.goal import GoalSpec
from ..objectives.language.documents import (
    Choices,
    Range,
    spec_document,
    value_at,
    value_document,
    with_value,
)
from ..objectives.language.fields import numeric_fields
from ..objectives.language.inches import in_inches, length_unit_of
from ..objectives.language.template import device_type, read_fixed, with_split_fields
from ..objectives.language.units import LengthUnit
from ..objectives.language.variables import Variable
from ..objectives.problem import Problem
from ..objectives.synthesis import synthesis_for
from ..objectives.synthesis.growth import Growth
from ..objectives.synthesis.synthesis import Structure, without_variables
from ..objectives.verification.tolerances import Tolerances
from .execution import solvers as _registers_black_boxes  # noqa: F401
from .execution.footprint import check_fits
from .inputs.data_files import DataFiles
from .inputs.port_references import referred_to_ports
from .inputs.references import Opener, files_beside, with_absolute_models
from .inputs.settings import SECTIONS, SearchSettings, TrackingSettings, YieldSettings
from .inputs.text import MAX_STUDY_BYTES, Text, read_text
from .inputs.yaml_text import MAX_DEPTH, MAX_VALUES, dump_yaml, parse_yaml
from .store.addresses import checked_uri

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
# What a fixed design has no use for.
_OF_THE_SEARCH = ("coarse", "search", "tracking")


class Origin(NamedTuple):
    """Where a document came from: for its paths, for messages, and how to open its data files."""

    folder: Path
    file: str | None = None
    lines: Mapping[Where, int] | None = None
    opener: Opener | None = None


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
    # With `synthesize`, the plain studies to try, simplest first; `problem` is then the first one's.
    # Each of those has its `labels`, and the names of the variables that were chosen for it.
    structures: "list[Study]"
    labels: Mapping[str, float] = {}
    chosen_names: Collection[str] = ()
    # Or else they grow in the search; `problem` then has room for the largest. Each knows its `grown_by`.
    growth: Growth | None = None
    grown_by: Growth | None = None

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
        """Another study over the same data files."""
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
            self.structures = [self._structure(each, origin) for each in offered if each.labels]
            if growth := synthesis.growth(self.document, resolved):
                self.growth = growth
                self._check_growth()
                simplest = self.structure(growth.listed(growth.simplest()))
                self.problem = self.structure(growth.room(growth.most)).problem
                self.tolerances, self.warnings = simplest.tolerances, simplest.warnings
            elif self.structures:
                first = self.structures[0]
                self.problem, self.tolerances, self.warnings = first.problem, first.tolerances, first.warnings
            else:
                self._bind_problem(resolved, data)

    @cached_property
    def length_unit(self) -> LengthUnit:
        return length_unit_of(self.document)

    def _in_own_unit(self, document: Mapping[str, Any]) -> dict[str, Any]:
        """Of a document that wavefit has made from this one."""
        return in_inches(document, self.document) if self.length_unit == "in" else dict(document)

    def _structure(self, structure: Structure, origin: Origin) -> "Study":
        study = Study.from_document(self._in_own_unit(structure.document), origin)
        study.labels, study.length_unit = structure.labels, self.length_unit
        study.chosen_names = structure.document["variables"].keys() - (self.document.get("variables") or {})
        return study

    def structure(self, structure: Structure) -> "Study":
        """One that its `growth` has written."""
        study = self._structure(structure, Origin(Path.cwd(), self.file, self._lines, self.files.__getitem__))
        study.search, study.grown_by = self.search, self.growth
        # Only this study has read the files under the user's names for them.
        study.warnings = [*self._data_warnings, *study.warnings[len(study._data_warnings) :]]
        return study

    def _check_growth(self) -> None:
        remedy = "remove this, or list the parts yourself"
        if self.growth and self.search.method.strip().lower() != "auto":
            raise StudyError(f"`synthesize` has its own search here; {remedy}", ("search", "method"))
        if self.growth and self.search.pareto:
            raise StudyError(f"`synthesize` traces no front here; {remedy}", ("search", "pareto"))

    def _bind_problem(self, resolved: Any, data: DataFiles) -> None:
        self.problem = Problem(resolved)
        referred, remarks = referred_to_ports(data.sources, resolved, self.problem)
        if referred is not resolved:
            resolved, self.problem = referred, Problem(referred)
        for variable in self.problem.space.variables:
            if variable.options:
                # As the study has them, where a file is still a name and not yet a table.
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
        other.structures = [structure.with_search(**given) for structure in self.structures]
        other._check_growth()
        if given:
            other._lines.pop((), None)
        return other

    def design_document(self, point: Sequence[float]) -> dict[str, Any]:
        """The study with every variable fixed at a point."""
        document = {key: value for key, value in self.document.items() if key not in _OF_THE_SEARCH}
        for variable, entry in zip(self.problem.space.variables, point, strict=True):
            document = with_value(document, variable.where, variable.written(entry))
        inline = {name: raw for name, (raw, _) in self.problem.scopes[0].columns.tolerances.items()}
        if inline:
            document["tolerances"] = {**(document.get("tolerances") or {}), **inline}
        document = dict(self.grown_by.plain(document)) if self.grown_by else document
        # A tolerance on a chosen variable needs its name to stay.
        patterns = document.get("tolerances") or ()
        if self.chosen_names and not any(fnmatch.filter(self.chosen_names, pattern) for pattern in patterns):
            document = without_variables(document, self.problem.family, np.array(point), self.chosen_names)
        return self._in_own_unit(document)

    def fixed(self, parameters: Mapping[str, Any]) -> "Study":
        """The study with every variable set in SI, as in `Result.parameters`, ready to `evaluate`."""
        if growth := self.growth:
            kinds = (v for v in self.problem.space.variables if v.name in parameters and v.options)
            chain = growth.chain_of({**parameters, **{v.name: _entry(v, parameters) for v in kinds}})
            listed = growth.listed(chain if chain.kinds else growth.simplest())
            return self.structure(listed).fixed(parameters)
        if self.structures:
            return min(self.structures, key=lambda each: len({*each.problem.names} ^ {*parameters})).fixed(
                parameters
            )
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
    where = ("parameters", variable.name)
    if variable.name not in parameters:
        raise StudyError("it has no value; give one for every variable", where)
    value = parameters[variable.name]
    with blamed_on(("parameters",)):
        value = value if variable.options and not variable.numbers else real(value, variable.name)
    allowed = variable.numbers or [variable.value(i) for i in range(len(variable.options))]
    if allowed and value not in allowed:
        raise StudyError(f"{shown(value)} is not among its choices; pick one of them", where)
    return allowed.index(value) if allowed and not variable.numbers else value


def plain_document(document: Any) -> Any:
    """A copy in plain Python types, held to the same limits as a file."""
    return _plain(document, (), [0])


def _plain(node: Any, where: Where, count: list[int]) -> Any:
    count[0] += 1
    if len(where) > MAX_DEPTH or count[0] > MAX_VALUES:
        raise StudyError(
            f"past the limit of {MAX_DEPTH} levels or {MAX_VALUES:,} values; make it smaller", where[:3]
        )
    if isinstance(node, Mapping):
        return {key: _plain(value, (*where, key), count) for key, value in node.items()}
    if isinstance(node, np.ndarray | np.generic):
        node = node.tolist()
    if isinstance(node, list | tuple):
        return [_plain(value, (*where, index), count) for index, value in enumerate(node)]
    if isinstance(node, complex | np.complexfloating):
        return f"{float(node.real)}{float(node.imag):+}j" if node.imag else float(node.real)
    return os.fspath(node) if isinstance(node, os.PathLike) else node


def storable(node: Any) -> Any:
    """The document with each Python function replaced by its name."""
    if isinstance(node, Mapping):
        return {key: storable(value) for key, value in node.items()}
    if isinstance(node, list):
        return [storable(value) for value in node]
    if callable(node):
        name = re.sub(r"[^\w.]", "_", getattr(node, "__qualname__", type(node).__name__))
        return f"{getattr(node, '__module__', '__main__')}:{name}"
    return node


def _section(spec: type[D], document: Mapping[str, Any], key: str) -> D:
    return read_fixed(spec, document.get(key) or {}, (key,))


def _with_absolute_store(document: Any, folder: Path) -> Any:
    section = document.get("tracking")
    uri = section.get("uri") if isinstance(section, Mapping) else None
    if not isinstance(uri, str):
        return document
    return with_value(document, ("tracking", "uri"), checked_uri(uri, folder))


@contextmanager
def located_in(file: str | None, lines: Mapping[Where, int]) -> Iterator[None]:
    """Give a StudyError the file, and the line of its field or of the nearest one around it."""
    try:
        yield
    except StudyError as error:
        if error.file is None:
            around = (error.where[:depth] for depth in range(len(error.where), -1, -1))
            error.file, error.line = file, error.line or next((lines[w] for w in around if w in lines), None)
        raise


def parse_study(source: Text, file: str) -> tuple[Any, dict[Where, int]]:
    with located_in(file, {}):
        return parse_yaml(source.text)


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
