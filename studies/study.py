"""`Study`: a device, its design variables and its goals, read from a file or from objects and validated.

Both ways lead to a document: the plain dictionaries and lists that a study file holds. A Study keeps its
document and the Problem made from it. With `synthesize`, it also has a Study for each structure on offer.
"""

import copy
import fnmatch
import os
from collections.abc import Collection, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Self, TypeVar

import numpy as np
from yaml.representer import Representer, SafeRepresenter

from ..forward.core.device import Device
from ..forward.core.spec import real
from ..forward.housing.settings import Housing
from ..objectives.errors import (
    StudyError,
    Where,
    as_mapping,
    checks_keywords,
    errors_at,
    short_repr,
    suggestion,
)
from ..objectives.goals.goal import GoalSpec
from ..objectives.parsing.documents import (
    Frequencies,
    Normal,
    TemperatureRange,
    Value,
    typed_document,
    value_at,
    value_document,
    with_value,
)
from ..objectives.parsing.housing import check_housing, read_housing
from ..objectives.parsing.inches import in_inches, length_unit_of
from ..objectives.parsing.objects import Varied, device_sections
from ..objectives.parsing.study_units import StudyUnits
from ..objectives.parsing.template import device_type, read_fixed, with_split_fields
from ..objectives.parsing.units import LengthUnit
from ..objectives.parsing.variables import Variable
from ..objectives.problem import Problem
from ..objectives.synthesis import synthesis_for
from ..objectives.synthesis.growth import GrowingStructures
from ..objectives.synthesis.structures import Parameters, Structure, StructureSet
from ..objectives.synthesis.synthesis import without_variables
from .execution import solvers as _registers_black_boxes  # noqa: F401
from .execution.dispatch import Dispatcher
from .execution.memory_check import check_fits
from .inputs.data_files import DataFiles
from .inputs.documents import located_in, parse_study, plain_document, with_function_names
from .inputs.file_paths import Opener, files_beside, with_absolute_models
from .inputs.port_references import renormalise_to_ports
from .inputs.settings import (
    SECTIONS,
    SearchOptions,
    SearchSettings,
    TrackingOptions,
    TrackingSettings,
    YieldOptions,
    YieldSettings,
)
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
    "temperature",
    "sweep",
    "goals",
    "resolution",
    "tolerances",
    "housing",
    *SECTIONS,
)
# Only a search uses these sections, so a fixed design leaves them out.
_SEARCH_SECTIONS = ("coarse", "search", "tracking")

# PyYAML refuses or tags a subclass of dict, and a result's parameters must be written as any dict is.
SafeRepresenter.add_representer(Parameters, SafeRepresenter.represent_dict)
Representer.add_representer(Parameters, Representer.represent_dict)


# The class of a study's device. It is unknown for a study that was read from a file. Python's own TypeVar
# takes a default only from 3.13, but type checkers bring one that does.
if TYPE_CHECKING:
    import typing_extensions

    Kind = typing_extensions.TypeVar("Kind", bound=Device, default=Any, covariant=True)
else:
    Kind = TypeVar("Kind", bound=Device, covariant=True)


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

    labels: the numbers that tell this structure from the others, such as {"order": 4}.
    variables: the names of the variables that the synthesis added.
    chosen_from: the set of structures to which this one belongs.
    """

    labels: Mapping[str, float] = {}
    variables: Collection[str] = ()
    chosen_from: StructureSet | None = None


@checks_keywords
class Study(Generic[Kind]):
    """A validated study. Read one with `load_study`, or build one from typed objects.

    Numbers are in SI units. Bad input raises StudyError.

    device: the device, with every field set or with `synthesize`. `vary` then frees some of its fields.
    goals: Minimize, Maximize, Require and Match objects.
    coarse: a quick model of the same device, which steers the search of an expensive solver.
    vary: maps a path in the device, such as `layers.0.thickness`, to a Range, to Choices, or to arithmetic on
        the names in `variables` and `states`. A path in the coarse model begins with `coarse.`.
    variables: named constants, ranges and choices, which several fields can share.
    states: for each operating state, such as an angle of incidence, the values that some names take in it.
    temperature: the `range` in kelvin over which the goals must hold, and the `expansion` and `drift` in 1/K.
        Text such as "85 °C" and "23 ppm/K" is taken too.
    sweep: the frequencies at which the response is reported, in Hz or as text, or a LinearSweep.
    resolution: the step of which every free length must be a multiple, in metres or as "0.01 mm".
    tolerances: maps a variable, a path or a pattern to a half-width, to "1%", or to a Normal.
    housing: the body, the flanges and the screws around a `WaveguideObstacles`, as a Housing or a mapping.
    yield_, search, tracking: YieldOptions, SearchOptions and TrackingOptions, or mappings of their keys.
    name: the name of the run in its folder, its report and MLflow.

    Only `name`, `problem`, `warnings`, `fixed` and `to_yaml` are public.
    """

    problem: Problem
    tolerances: Tolerances | None
    warnings: list[str]
    # The structures that `synthesize` offers, if the study has that key. `problem` is then the first one's.
    synthesis: StructureSet | None = None
    # This is set on the study of each of those structures.
    structure = ChosenStructure()

    def __init__(
        self,
        device: Kind,
        goals: Sequence[GoalSpec | Mapping[str, Any]] = (),
        *,
        coarse: Device | None = None,
        vary: Mapping[str, Varied] | None = None,
        variables: Mapping[str, Any] | None = None,
        states: Mapping[str, Mapping[str, Any]] | None = None,
        temperature: TemperatureRange | None = None,
        sweep: Frequencies | None = None,
        resolution: float | str | None = None,
        tolerances: Mapping[str, Value | Normal] | None = None,
        housing: Housing | Mapping[str, Any] | None = None,
        yield_: YieldOptions | None = None,
        search: SearchOptions | None = None,
        tracking: TrackingOptions | None = None,
        name: str = "study",
    ) -> None:
        sections = {
            "name": name,
            "variables": value_document(variables),
            "states": value_document(states),
            "temperature": value_document(temperature),
            **device_sections(device, coarse, vary or {}),
            "sweep": typed_document(sweep, Frequencies),
            "goals": _goal_documents(goals),
            "resolution": value_document(resolution, "m"),
            "tolerances": value_document(tolerances),
            "yield": yield_,
            "search": typed_document(search, SearchOptions),
            "tracking": tracking,
        }
        document = {key: value for key, value in sections.items() if value}
        if housing is not None:
            document["housing"] = typed_document(housing, Housing)
        self._bind(document, Origin(Path.cwd()))

    @classmethod
    def from_document(cls, document: Any, origin: Origin) -> Self:
        study = cls.__new__(cls)
        study._bind(document, origin)
        return study

    def with_document(self, document: Any) -> "Study":
        """The study of another document that names the same data files as this one."""
        return Study.from_document(document, Origin(Path.cwd(), opener=self.files.__getitem__))

    def _bind(self, document: Any, origin: Origin) -> None:
        """Validate a document, read its data files, and set every attribute from it."""
        folder, self.file, lines, opener = origin
        self._lines = lines or {}
        self.text: str | None = None  # The study file as the user wrote it, if there is one.
        with self.locating_errors(), ExitStack() as stack:
            document = with_absolute_models(_named_document(document, self.file), folder)
            self.name: str = document["name"]
            opener = opener or files_beside(folder)
            synthesis = synthesis_for(device_type(document["device"], ("device",)))
            self._theory = synthesis = synthesis.with_data(lambda: DataFiles(opener).resolve(document)[1])
            stack.enter_context(synthesis.offering_own_keys(document["device"]))
            # A single structure without labels is the user's own, with any shorthand written out.
            offered = list(synthesis.structures(document))
            is_choice = bool(offered[0].labels)
            document = with_split_fields(document if is_choice else offered[0].document)

            data = DataFiles(opener)
            self.document, resolved = data.resolve(_with_absolute_store(document, folder))
            self.files, self.sources, self._data_warnings = data.files, data.sources, data.warnings
            self.search = read_fixed(SearchSettings, document.get("search") or {}, ("search",))
            self.tracking = read_fixed(TrackingSettings, document.get("tracking") or {}, ("tracking",))
            self.yield_ = read_fixed(YieldSettings, document.get("yield") or {}, ("yield",))
            self.housing = read_housing(document)

            self.synthesis = (
                StructureSet(offered) if is_choice else synthesis.growing_structures(self.document, resolved)
            )
            self._structures: list[Study] = []
            if self.synthesis:
                # The offered documents were made before the data files were read, so they need the origin.
                self._bind_synthesis(self.synthesis, origin if is_choice else None)
            else:
                self._bind_problem(resolved, data)

    def _bind_synthesis(self, synthesis: StructureSet, origin: Origin | None) -> None:
        """Take the problem from the first structure, and the tolerances and warnings from the simplest.

        The two differ for a structure that grows during the search, whose first is its padded layout.
        """
        self._check_method()
        simplest = self.study_of(further) if (further := synthesis.further_structure({})) else None
        self._structures = [self.study_of(structure, origin) for structure in synthesis.structures]
        self.problem, simplest = self._structures[0].problem, simplest or self._structures[0]
        self.tolerances, self.warnings = simplest.tolerances, simplest.warnings

    def _bind_problem(self, resolved: Any, data: DataFiles) -> None:
        """Build the problem of a study whose parts are listed. `resolved` has its data files read in."""
        self.problem = Problem(resolved)
        # Measured data can be renormalised to the device's ports only once the device is known.
        renormalised, remarks = renormalise_to_ports(data.sources, resolved, self.problem)
        if renormalised is not resolved:
            self.problem = Problem(renormalised)
        self.problem_document: Mapping[str, Any] = renormalised  # As Problem takes it, with its data read in.
        for variable in self.problem.space.variables:
            if variable.options:
                # Show the choices as the user wrote them: a data file by its name, and not as a table.
                variable.options = tuple(value_at(self.document, variable.where)["choices"])
        has_tolerances = self.document.get("tolerances") or self.problem.scopes[0].columns.tolerances
        self.tolerances = Tolerances(renormalised, self.problem) if has_tolerances else None
        self.warnings = [*data.warnings, *self.problem.warnings, *remarks]
        self._check_sections()
        check_housing(self.housing, self.problem.family)
        check_fits(self.problem)

    def _check_method(self) -> None:
        """A structure that grows has its own search, which replaces every method and traces no front."""
        remedy, grows = (
            "remove this, or list the parts yourself",
            isinstance(self.synthesis, GrowingStructures),
        )
        if grows and self.search.method.strip().lower() != "auto":
            raise StudyError(f"`synthesize` has its own search here; {remedy}", ("search", "method"))
        if grows and self.search.pareto:
            raise StudyError(f"`synthesize` traces no front here; {remedy}", ("search", "pareto"))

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

    def study_of(self, structure: Structure, origin: Origin | None = None) -> "Study":
        """The study of one structure. Without an `origin`, it takes its data files from this study."""
        origin = origin or Origin(Path.cwd(), self.file, self._lines, self.files.__getitem__)
        try:
            study = Study.from_document(self._in_own_unit(structure.document), origin)
        except StudyError as error:
            if error.where[:1] != ("tolerances",):
                raise
            named = ", ".join(f"{name}: {value:g}" for name, value in structure.labels.items())
            message = f"in the structure with `{named}`, which `synthesize` also tries, {error.message}"
            raise StudyError(message, error.where) from None
        added = structure.document["variables"].keys() - (self.document.get("variables") or {})
        study.structure = ChosenStructure(structure.labels, added, self.synthesis)
        if not isinstance(self.synthesis, GrowingStructures):
            study.problem.labels = structure.labels
        study.length_unit, study.search = self.length_unit, self.search
        # The user wrote no range for the variables that were added, so they are shown in this study's units.
        study.problem.units = units = StudyUnits(self.document)
        for variable in (each for each in study.problem.space.variables if each.name in added):
            variable.dimension = units.of(variable.dimension)
        # This study's warnings about the data files give the user's own names for them, so they are kept.
        study.warnings = [*self._data_warnings, *study.warnings[len(study._data_warnings) :]]
        study.warnings += self._theory.warnings(study.problem.goals)
        return study

    def structures(self) -> "list[Study]":
        """The study of each structure on offer, simplest first. Without `synthesize`, only this study."""
        return self._structures or [self]

    def structure_of(
        self, values: Mapping[str, Any], where: Where, others: Collection[str] = ()
    ) -> "tuple[Study, dict[str, Any]]":
        """The study of the structure to which some variables' values belong, and the values without labels.

        The structure is told by labels among the values, such as `order`, by those that Parameters carry, or
        else by the variables' names. `others` are the names of further variables that it must have.
        Raises StudyError, at `where`, if more than one structure fits.
        """
        assert self.synthesis
        known = values if isinstance(values, Parameters) else Parameters(as_mapping(values, where))
        label_names = [name for name in self.synthesis.label_names() if name not in self.problem.names]
        labels = {
            name: _read_label(value, (*where, name))
            for name in label_names
            if (value := known.get(name, known.labels.get(name))) is not None
        }
        values = {name: value for name, value in known.items() if name not in label_names}
        choices = (v for v in self.problem.space.variables if v.name in values and v.is_categorical)
        indices = {
            variable.name: choice_index(variable, values[variable.name], where) for variable in choices
        }
        if further := self.synthesis.further_structure({**labels, **values, **indices}):
            return self.study_of(further), values
        if not labels:
            return self._structure_named({*values, *others}, where), values
        design_file = known.design_file if labels == known.labels else None
        return self._structure_labelled(labels, design_file, where), values

    def _structure_labelled(
        self, labels: Mapping[str, int], design_file: Path | None, where: Where
    ) -> "Study":
        """The structure with these labels that is like a run's design, whether or not it is on offer.

        The goals decide what is on offer, and they may have been edited since the run.
        """
        choices = {}
        with suppress(StudyError):  # The run's folder may be gone.
            design = load_study(design_file).problem.family.device if design_file else None
            if type(design) is type(self.problem.family.device):
                choices = self._theory.unlabelled_choices(design)
        for each in self._structures:
            own = self._theory.unlabelled_choices(each.problem.family.device)
            if each.structure.labels == labels and choices.items() <= own.items():
                return each
        try:
            structure = self._theory.structure_with(self.document, {**labels, **choices})
        except StudyError as error:
            raise StudyError(error.message, (*where, *labels)) from None
        return self.study_of(structure)

    def _structure_named(self, names: set[str], where: Where) -> "Study":
        """The one structure on offer that has variables of these names."""
        exact = [each for each in self._structures if names == {*each.problem.names}]
        fitting = exact or [each for each in self._structures if names <= {*each.problem.names}]
        if len(fitting) > 1:
            key = next(iter(fitting[0].structure.labels))
            *first, last = (f"{each.structure.labels[key]:g}" for each in fitting)
            raise StudyError(
                f"these variables fit {key} {', '.join(first)} or {last}; give `{key}` among the values too. "
                "A result's own `parameters` carry it, and its result.json has it under `structure`",
                where,
            )
        # If none fits, the closest one goes on to report the names that are wrong.
        return min(fitting or self._structures, key=lambda each: len(names ^ {*each.problem.names}))

    def journal_columns(self) -> list[str]:
        """The variable columns of a journal that can hold a trial of any of the structures."""
        labels = self.synthesis.columns() if self.synthesis else []
        return list(dict.fromkeys([*labels, *(n for each in self.structures() for n in each.problem.names)]))

    @property
    def tolerances_to_design_for(self) -> Tolerances | None:
        return self.tolerances if self.yield_.maximize else None

    @cached_property
    def length_unit(self) -> LengthUnit:
        """Inches if the study is written in them, and otherwise millimetres."""
        return length_unit_of(self.document)

    def _in_own_unit(self, document: Mapping[str, Any]) -> dict[str, Any]:
        """Write the lengths of a document that was derived from this study in the study's own unit."""
        return in_inches(document, self.document) if self.length_unit == "in" else dict(document)

    def locating_errors(self) -> AbstractContextManager[None]:
        """A block in which any StudyError is given this study's file, and the line of its field."""
        return located_in(self.file, self._lines)

    def dispatcher(self) -> Dispatcher:
        """A new dispatcher for this study's solves, on its workers or its cluster."""
        with self.locating_errors():
            return Dispatcher(self.problem, self.search.workers, self.search.cluster)

    def with_search(self, **settings: Any) -> Self:
        """A copy of the study with some search settings replaced. A value of None changes nothing."""
        given = {key: value for key, value in settings.items() if value is not None}
        other, section = copy.copy(self), {**(self.document.get("search") or {}), **plain_document(given)}
        other.search = read_fixed(SearchSettings, section, ("search",))
        other.document = {**self.document, "search": section} if given else self.document
        # An error in a replaced setting must not cite a line of the file, which holds another value.
        other._lines = {
            where: line
            for where, line in self._lines.items()
            if where[:1] != ("search",) or set(where[1:]) - set(given)
        }
        other._structures = [structure.with_search(**given) for structure in self._structures]
        other._check_method()
        if given:
            other._lines.pop((), None)
        return other

    def design_document(self, point: Sequence[float]) -> dict[str, Any]:
        """The study's document with every variable fixed at a point, as design.yaml holds it."""
        document = {key: value for key, value in self.document.items() if key not in _SEARCH_SECTIONS}
        for variable, entry in zip(self.problem.space.variables, point, strict=True):
            document = with_value(document, variable.where, variable.study_value(entry))
        # A tolerance given inside a range would vanish with the range, so it moves to `tolerances`.
        inline = {name: raw for name, (raw, _) in self.problem.scopes[0].columns.tolerances.items()}
        if inline:
            document["tolerances"] = {**(document.get("tolerances") or {}), **inline}
        _, added, synthesis = self.structure
        document = dict(synthesis.plain_design(document)) if synthesis else document
        # The variables that a synthesis added are replaced by their values, unless a tolerance names one.
        patterns = document.get("tolerances") or ()
        if added and not any(fnmatch.filter(added, pattern) for pattern in patterns):
            document = without_variables(document, self.problem.family, np.array(point), added)
        return self._in_own_unit(self._theory.written_out(document))

    def fixed(self, parameters: Mapping[str, Any]) -> "Study[Kind]":
        """A study of one design, ready for `evaluate`.

        parameters: a value for every variable, by name, as in `Result.parameters`. Numbers are in SI units.
            With `synthesize`, a result's own parameters also carry its structure. A plain copy of them does
            not, so add an entry such as `"order": 3` if filters of two orders have the same variables.
        """
        if self.synthesis:
            structure, values = self.structure_of(parameters, ("parameters",))
            return structure.fixed(values)
        as_mapping(parameters, ("parameters",), self.problem.names)
        point = [_point_entry(variable, parameters) for variable in self.problem.space.variables]
        return self.with_document(self.design_document(point))

    def to_yaml(self) -> str:
        """The text of a study file for this study. It expects any data files in `inputs/` beside it."""
        return dump_yaml(with_function_names(self.document))

    def __repr__(self) -> str:
        counts = f"{self.problem.space.size} variables, {len(self.problem.goals)} goals"
        return f"<Study {self.name!r}: {self.problem.family.device.kind}, {counts}>"


def _named_document(document: Any, file: str | None) -> dict[str, Any]:
    """Check the top level of a document, and return a copy whose first key is its name."""
    if not isinstance(document, Mapping) or "device" not in as_mapping(document, (), STUDY_KEYS):
        raise StudyError("a study needs a `device`; `wavefit init layer_match` writes an example")
    document = plain_document(document)
    name = document.pop("name", None)
    if isinstance(name, dict | list):
        raise StudyError("the name is not text; put it in quotes", ("name",))
    if name in (None, ""):
        name = Path(file).stem if file else "study"
    return {"name": str(name), **document}


def _goal_documents(goals: Any) -> list[Any]:
    """The `goals` section. A mapping is taken as a study file has it."""
    if isinstance(goals, GoalSpec | Mapping | str) or not hasattr(goals, "__iter__"):
        raise StudyError("give the goals as a list, as in [Minimize(...)]", ("goals",))
    return [goal.document() if isinstance(goal, GoalSpec) else goal for goal in goals]


def _point_entry(variable: Variable, parameters: Mapping[str, Any]) -> float:
    """A variable's entry in a point: its value in SI, or the index of a choice that is not a number."""
    where = ("parameters", variable.name)
    if variable.name not in parameters:
        raise StudyError("it has no value; give one for every variable", where)
    value = parameters[variable.name]
    with errors_at(("parameters",)):
        value = value if variable.options and not variable.numbers else real(value, variable.name)
    allowed = variable.numbers or [variable.value(i) for i in range(len(variable.options))]
    if allowed and value not in allowed:
        raise StudyError(f"{short_repr(value)} is not among its choices; pick one of them", where)
    return allowed.index(value) if allowed and not variable.numbers else value


def choice_index(variable: Variable, value: Any, where: Where) -> float:
    """The index of a choice that the user gave. Raises StudyError, at `where`, if there is no such choice."""
    try:
        return variable.entry(value)
    except ValueError:
        options = [str(option) for option in variable.options]
        raise StudyError(
            f"{short_repr(value)} is not a choice; {suggestion(value, options)}", (*where, variable.name)
        ) from None


def _read_label(value: Any, where: Where) -> int:
    """A structure's label, such as its order. It may be text from the command line, or a float of a table."""
    with suppress(TypeError, ValueError):
        if float(value).is_integer() and float(value) >= 0:
            return int(float(value))
    raise StudyError(f"{short_repr(value)} is not a count; give a whole number", where)


def _with_absolute_store(document: Any, folder: Path) -> Any:
    """Check `tracking.uri`, and make a local store's path absolute so that the run can resume elsewhere."""
    section = document.get("tracking")
    uri = section.get("uri") if isinstance(section, Mapping) else None
    if not isinstance(uri, str):
        return document
    return with_value(document, ("tracking", "uri"), checked_uri(uri, folder))


Source = Study[Kind] | Mapping[str, Any] | str | os.PathLike[str]


def load_study(source: Source[Kind]) -> Study[Kind]:
    """Read and validate a study. Raises StudyError for bad input.

    source: the path of a YAML or JSON file, or a mapping of the same structure. A Study is returned as it is.
        Paths inside a file are relative to that file, and paths inside a mapping to the working folder.
    """
    if isinstance(source, Study):
        return source
    if isinstance(source, Mapping):
        return Study.from_document(source, Origin(Path.cwd()))
    if not isinstance(source, str | os.PathLike):
        raise StudyError(
            f"found {short_repr(source)}; give a Study, as in Study(device), a mapping or a path"
        )
    path = Path(source)
    text = read_text(path, MAX_STUDY_BYTES)
    document, lines = parse_study(text, str(path))
    study = Study.from_document(document, Origin(path.absolute().parent, str(path), lines))
    study.text = text.text
    if text.code_page and not study.name.isascii():
        study.warnings.append(f"{path.name} is not UTF-8, so it was read as {text.code_page}; check its name")
    return study
