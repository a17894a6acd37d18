"""The operation `sweep`, a parameter sweep: one measure on a grid of one or two design variables.

Each cell of the grid is a design, which is verified at full accuracy.
"""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...forward.core.errors import SolverError
from ...forward.core.spec import Floats, real
from ...objectives.errors import StudyError, errors_at, short_repr, suggestion
from ...objectives.goals.goal import Goal
from ...objectives.parsing.expressions import read_constant, with_dimension
from ...objectives.parsing.units import Dimension, LengthUnit, as_stored
from ...objectives.parsing.variables import Variable
from ...objectives.problem import Problem
from ...objectives.synthesis.growth import GrowingStructures
from ...objectives.verification.verdict import verify
from ..charts.plot import needs_log_scale
from ..execution.dispatch import Dispatcher
from ..execution.executors import LostTask
from ..labels import display_unit
from ..outputs.text_exports import write_csv
from ..results.summary import in_study_units
from ..store import storage
from ..study import Source, Study, choice_index, load_study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_CELLS = 250_000
# A map whose values span more than this factor gets a logarithmic colour scale.
_LOG_RATIO = 300


@dataclass(frozen=True)
class SweepMap:
    """The result of `sweep`."""

    measure: str
    """The name of what was mapped."""
    axes: dict[str, list[Any]]
    """The values of each swept variable in SI units, or its choices."""
    values: Floats
    """The measure in SI units or dB, with an axis for each swept variable. NaN marks a design without one."""
    held: dict[str, Any]
    """The values of the variables that were not swept, in SI units."""
    warnings: list[str]
    """Reasons to doubt the map, such as designs that could not be solved."""
    _dimensions: tuple[Dimension | None, ...]
    _lengths: LengthUnit
    structure: dict[str, float] = field(default_factory=dict)
    """For a study with `synthesize`, the structure that was mapped, such as {"order": 5}."""

    def to_dict(self) -> dict[str, Any]:
        public = {key: value for key, value in vars(self).items() if not key.startswith("_")}
        return storage.jsonable({"format": storage.FORMAT, **public})

    def _columns(self, for_file: bool = False) -> list[tuple[str, Any]]:
        """The label and the values of each axis and then of the measure, in the study's or a file's units."""
        units = [
            display_unit(as_stored(each) if for_file else each, self._lengths) for each in self._dimensions
        ]
        named: list[tuple[str, Any]] = [*self.axes.items(), (self.measure, self.values)]
        return [
            (
                unit.title(name),
                np.asarray(v) / unit.size if np.asarray(v).dtype.kind in "fi" else list(map(str, v)),
            )
            for (name, v), unit in zip(named, units, strict=True)
        ]

    def plot(self) -> "Figure":
        """A Matplotlib figure: a curve for one variable, or a colour map for two."""
        from ..outputs.figures import disable_math_text, new_axes

        *axes_shown, (label, values) = self._columns()
        figure, axes = new_axes(axes_shown[0][0], label if values.ndim == 1 else axes_shown[1][0], 5.0)
        if values.ndim == 1:
            axes.plot(axes_shown[0][1], values, marker="o" if len(values) < 30 else None)
        else:
            scale = "log" if needs_log_scale(values, _LOG_RATIO) else "linear"
            places = [np.arange(len(v)) if isinstance(v, list) else v for _, v in axes_shown]
            figure.colorbar(axes.pcolormesh(*places, values.T, norm=scale), label=label)
            for axis, (_, ticks) in zip((axes.xaxis, axes.yaxis), axes_shown, strict=True):
                if isinstance(ticks, list):
                    axis.set_ticks(range(len(ticks)), ticks, parse_math=False)
        return disable_math_text(figure)

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write sweep.csv (in the units of its header), sweep.json and sweep.png."""
        paths = [Path(folder) / f"sweep.{suffix}" for suffix in ("csv", "json", "png")]
        Path(folder).mkdir(parents=True, exist_ok=True)
        *axes, (label, values) = self._columns(for_file=True)
        rows = (
            [*(v[i] for (_, v), i in zip(axes, at, strict=True)), "" if np.isnan(x) else x]
            for at, x in np.ndenumerate(values)
        )
        write_csv(paths[0], [[*(name for name, _ in axes), label], *rows])
        storage.write_json(paths[1], self.to_dict())
        self.plot().savefig(paths[2], dpi=130)
        return paths


def sweep(
    study: Source,
    variables: str | Sequence[str],
    measure: str | Mapping[str, Any] | None = None,
    *,
    points: int | None = None,
    hold: Mapping[str, Any] | None = None,
    workers: int | None = None,
) -> SweepMap:
    """Map a measure over the ranges of one or two variables. Each cell is verified as a result would be.

    `measure` may be a goal's name, a goal written as in a study file, or the name of a measure. A measure is
    averaged over the frequencies of the first goal that has any, or else over the study's sweep. The default
    is the objective, or the first goal if there is no objective.

    `points` is the number of values of each variable. The other variables stay at their values in `hold`,
    given in SI or as text with a unit, or else at their start or the middle of their range.

    With `synthesize`, the structure is the one to which `hold` belongs, as for `Study.fixed`. So give a
    result's `parameters`, or an entry such as `"order": 5`.
    """
    study = load_study(study).with_search(workers=workers)
    names = [variables] if isinstance(variables, str) else list(variables)
    study, hold, remarks = _structure_to_map(study, names, {} if hold is None else hold)
    _check_names(study, names, hold)
    problem, goal = _problem_for(study, measure)
    points = points or ((101, 31) if problem.cost() < 1e-3 else (25, 9))[len(names) - 1]
    if points < 2 or points ** len(names) > MAX_CELLS:
        raise StudyError(f"give at least 2 points, and at most {MAX_CELLS:,} cells in all", ("points",))

    space, columns = problem.space, [problem.names.index(name) for name in names]
    swept, base = [space.variables[column] for column in columns], space.to_points(space.start())
    if study.structure.labels and {*problem.names} - {*names, *hold}:
        # The search of a synthesised filter begins at the start that theory gives for all the study's goals.
        base = space.to_points(next(iter(study.problem.guidance().starts), space.start()))
    for name, value in hold.items():
        base[problem.names.index(name)] = _held_entry(space.variables[problem.names.index(name)], value)
    # A variable with steps or choices may have fewer distinct values than `points`.
    diagonal = space.to_points(np.linspace(0, 1, points)[:, None] * np.ones(space.size))
    ticks = [np.unique(diagonal[:, column]) for column in columns]
    mesh = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1)
    grid = np.tile(base, (mesh[..., 0].size, 1))
    grid[:, columns] = mesh.reshape(-1, len(columns))
    values, warnings = _solve_grid(study, problem, goal is None, grid)
    return SweepMap(
        measure=goal.name if goal else "objective",
        axes={
            variable.name: list(map(variable.value, each))
            for variable, each in zip(swept, ticks, strict=True)
        },
        values=values.reshape(mesh.shape[:-1]),
        held={name: value for name, value in problem.parameters(base).items() if name not in names},
        warnings=in_study_units(study.problem, [*study.warnings, *remarks, *warnings]),
        _dimensions=(*(v.dimension for v in swept), goal.dimension if goal else None),
        _lengths=study.length_unit,
        structure=dict(study.structure.labels),
    )


def _structure_to_map(
    study: Study, swept: list[str], held: Mapping[str, Any]
) -> tuple[Study, Mapping[str, Any], list[str]]:
    """The study with its parts listed, the held values without labels, and a warning if nothing chose it.

    The parts must be listed before the other goals are dropped, since `synthesize` chooses them by the goals.
    """
    if not study.synthesis:
        return study, held, []
    offered = study.structures()
    if isinstance(study.synthesis, GrowingStructures):
        is_told = bool(study.synthesis.sequence_of(dict.fromkeys(held, 0)).kinds)
    else:
        telling = {*study.synthesis.label_names(), *offered[-1].structure.variables}
        is_told = len(offered) == 1 or not telling.isdisjoint(held)
    if is_told:
        return *study.structure_of(held, ("hold",), swept), []
    first = next((each for each in offered if {*swept} <= {*each.problem.names}), offered[-1])
    (count,) = first.structure.labels.values()
    remark = (
        f"no design was given, so the map is of the start with `{study.synthesis.size_key}: {count:g}`, "
        "which a run may not choose; hold a run's design, as `--around` does"
    )
    return first, held, [remark]


def _check_names(study: Study, swept: list[str], held: Mapping[str, Any]) -> None:
    known = study.problem.names
    if unknown := [name for name in [*swept, *held] if name not in known]:
        raise StudyError(
            f"there is no variable {short_repr(unknown[0])}; {suggestion(unknown[0], known)}", file=study.file
        )
    if len(set(swept)) != len(swept) or not 1 <= len(swept) <= 2:
        raise StudyError(f"name one or two different variables, from {', '.join(known)}", file=study.file)


def _solve_grid(study: Study, problem: Problem, is_objective: bool, grid: Floats) -> tuple[Floats, list[str]]:
    """The value at each point of the grid, and the first five distinct warnings with their counts."""
    with Dispatcher(problem, study.search.workers, study.search.cluster) as dispatcher:
        # A verification costs about as much as 20 of the search's solves.
        solved = dispatcher.map_rows(
            partial(_verify_cells, problem, is_objective), grid, max(20 * problem.cost(), 1e-3)
        )
    cells = [(np.nan, cell.reason) if isinstance(cell, LostTask) else cell for cell in solved]
    counts = Counter(warning for _, warning in cells if warning)
    warnings = [f"{count} of {len(cells)} cells: {warning}" for warning, count in counts.items()]
    return np.array([value for value, _ in cells], dtype=float), warnings[:5]


def _held_entry(variable: Variable, value: Any) -> float:
    """A value of `hold` as an entry of a point: a number in SI, or the index of a choice."""
    where = ("hold", variable.name)
    if variable.options and not variable.numbers:
        return choice_index(variable, value, ("hold",))
    if isinstance(value, str):
        with errors_at(where):
            value = with_dimension(read_constant(value, "SI", where), variable.dimension, value).constant
    with errors_at(("hold",)):
        value = real(value, variable.name)
    if not variable.low <= value <= variable.high:
        raise StudyError(
            f"hold it between {variable.format_value(variable.low)} "
            f"and {variable.format_value(variable.high)}",
            where,
        )
    return float(value)


def _goal_document(study: Study, measure: str | Mapping[str, Any] | None) -> Mapping[str, Any]:
    """The goal that the argument `measure` of `sweep` stands for, as it would be written in a study file."""
    problem, written = study.problem, study.document.get("goals") or []
    if measure is None and not problem.goals:
        raise StudyError("the study has no goal; name a measure to map", file=study.file)
    if measure is None:
        return written[problem.goals.index((problem.objectives or problem.goals)[0])]
    if not isinstance(measure, str):
        return measure
    for goal, document in zip(problem.goals, written, strict=True):
        if measure == goal.name or (measure == "objective" and not goal.is_limit):
            return document
    spans = ({key: goal[key] for key in ("band", "at") if key in goal} for goal in written)
    at_sweep = {"at": study.document["sweep"]} if study.document.get("sweep") else {}
    return {"minimize": measure, **next(filter(None, spans), at_sweep)}


def _problem_for(study: Study, measure: str | Mapping[str, Any] | None) -> tuple[Problem, Goal | None]:
    """A problem whose only goal is the one to map, and that goal.

    To map the weighted sum of several objectives, this is the study's own problem and None.
    """
    if measure in (None, "objective") and len(study.problem.objectives) > 1:
        return study.problem, None
    entry = _goal_document(study, measure)
    kept = {key: value for key, value in study.document.items() if key not in ("yield", "search")}
    try:
        single = study.with_document({**kept, "goals": [entry]}).problem
    except StudyError as error:
        raise StudyError(error.message, ("measure",), study.file) from None
    goal = single.goals[0]
    is_named = goal.name != goal.label() and not goal.is_limit
    return single, goal if is_named else replace(goal, name=goal.quantity())


def _verify_cells(problem: Problem, is_objective: bool, points: Floats) -> list[tuple[float | None, str]]:
    """The value at each point, and a warning or "". The value is the whole objective, or the sole goal's."""
    cells: list[tuple[float | None, str]] = []
    for point in points:
        try:
            verdict = verify(problem, point)
        except (SolverError, StudyError) as error:
            cells.append((None, str(error)))
            continue
        warning = "the solver did not converge" if not verdict.converged else next(iter(verdict.warnings), "")
        cells.append((verdict.objective if is_objective else verdict.goals[0].value, warning))
    return cells
