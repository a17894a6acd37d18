"""`sweep`: a map of one measure over one or two variables."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...forward.core.errors import SolverError
from ...forward.core.spec import Floats, real
from ...objectives.errors import StudyError, errors_at, shown, suggestion
from ...objectives.goals.goal import Goal
from ...objectives.parsing.expressions import fitted, read_constant
from ...objectives.parsing.units import customary
from ...objectives.parsing.variables import Variable
from ...objectives.problem import Problem
from ...objectives.verification.verdict import verify
from ..execution.dispatch import Dispatcher
from ..execution.executors import Lost
from ..outputs.tables import write_csv
from ..store import storage
from ..study import Source, Study, load_study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_CELLS = 250_000


@dataclass(frozen=True)
class SweepMap:
    """`values` has an axis for each variable in `axes`, in SI; NaN marks designs that cannot be solved.

    `held` gives the other variables' values.
    """

    measure: str
    axes: dict[str, list[Any]]
    values: Floats
    held: dict[str, Any]
    warnings: list[str]
    _units: tuple[tuple[str, float], ...]

    def to_dict(self) -> dict[str, Any]:
        public = {key: value for key, value in vars(self).items() if key != "_units"}
        return storage.jsonable({"format": storage.FORMAT, **public})

    def _columns(self) -> list[tuple[str, Any]]:
        """The label and the values, in customary units, of each axis and then of the measure."""
        named: list[tuple[str, Any]] = [*self.axes.items(), (self.measure, self.values)]
        return [
            (
                f"{name} ({symbol})" if symbol else name,
                np.asarray(v) / size if np.asarray(v).dtype.kind in "fi" else list(map(str, v)),
            )
            for (name, v), (symbol, size) in zip(named, self._units, strict=True)
        ]

    def plot(self) -> "Figure":
        from matplotlib.colors import LogNorm

        from ..outputs.figures import literal, new_axes

        *axes_shown, (label, values) = self._columns()
        figure, axes = new_axes(axes_shown[0][0], label if values.ndim == 1 else axes_shown[1][0], 5.0)
        if values.ndim == 1:
            axes.plot(axes_shown[0][1], values, marker="o" if len(values) < 30 else None)
        else:
            known = values[np.isfinite(values)]
            is_wide = len(known) and known.min() > 0 and known.max() > 300 * known.min()
            places = [np.arange(len(v)) if isinstance(v, list) else v for _, v in axes_shown]
            figure.colorbar(
                axes.pcolormesh(*places, values.T, norm=LogNorm() if is_wide else None), label=label
            )
            for axis, (_, ticks) in zip((axes.xaxis, axes.yaxis), axes_shown, strict=True):
                if isinstance(ticks, list):
                    axis.set_ticks(range(len(ticks)), ticks, parse_math=False)
        return literal(figure)

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write sweep.csv (in the units of its header), sweep.json and sweep.png."""
        paths = [Path(folder) / f"sweep.{suffix}" for suffix in ("csv", "json", "png")]
        Path(folder).mkdir(parents=True, exist_ok=True)
        *axes, (label, values) = self._columns()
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

    `measure` is a goal's name, a measure (averaged over the frequencies of the first goal that has any,
    else of the sweep), or a goal as in a study file; by default the objective, or else the first goal.
    The other variables stay at `hold` (SI, or text with a unit), else at their start or middle.
    """
    study = load_study(study).with_search(workers=workers)
    names = [variables] if isinstance(variables, str) else list(variables)
    for name in [*names, *(hold or {})]:
        if name not in study.problem.names:
            raise StudyError(
                f"there is no variable {shown(name)}; {suggestion(name, study.problem.names)}",
                file=study.file,
            )
    if len(set(names)) != len(names) or not 1 <= len(names) <= 2:
        raise StudyError(
            f"name one or two different variables, from {', '.join(study.problem.names)}", file=study.file
        )
    problem, goal = _measured(study, measure)
    space, columns = problem.space, [problem.names.index(name) for name in names]
    points = points or ((101, 31) if problem.cost() < 1e-3 else (25, 9))[len(names) - 1]
    if points < 2 or points ** len(names) > MAX_CELLS:
        raise StudyError(f"give at least 2 points, and at most {MAX_CELLS:,} cells in all", ("points",))

    base = space.to_points(space.start())
    for name, value in (hold or {}).items():
        base[problem.names.index(name)] = _held(space.variables[problem.names.index(name)], value)
    spread = space.to_points(np.linspace(0, 1, points)[:, None] * np.ones(space.size))
    ticks = [np.unique(spread[:, column]) for column in columns]
    grid = np.tile(base, (int(np.prod([len(t) for t in ticks])), 1))
    grid[:, columns] = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, len(columns))
    with Dispatcher(problem, study.search.workers, study.search.cluster) as dispatcher:
        solved = dispatcher.map_rows(
            partial(_cells, problem, goal is None), grid, max(20 * problem.cost(), 1e-3)
        )
    cells = [(np.nan, cell.reason) if isinstance(cell, Lost) else cell for cell in solved]
    remarks = [remark for _, remark in cells if remark]
    counted = [f"{remarks.count(r)} of {len(cells)} cells: {r}" for r in list(dict.fromkeys(remarks))[:5]]
    warnings = [*study.warnings, *counted]
    axes = {
        name: [space.variables[c].value(x) for x in t]
        for name, c, t in zip(names, columns, ticks, strict=True)
    }
    values = np.array([value for value, _ in cells], dtype=float).reshape([len(t) for t in ticks])
    held = {name: value for name, value in problem.parameters(base).items() if name not in names}
    units = map(
        customary, [*(space.variables[c].dimension for c in columns), goal.dimension if goal else None]
    )
    return SweepMap(goal.name if goal else "objective", axes, values, held, warnings, tuple(units))


def _held(variable: Variable, value: Any) -> float:
    where = ("hold", variable.name)
    if variable.options and not variable.numbers:
        options = [str(option) for option in variable.options]
        if str(value) not in options:
            raise StudyError(f"{shown(value)} is not a choice; {suggestion(value, options)}", where)
        return options.index(str(value))
    if isinstance(value, str):
        with errors_at(where):
            value = fitted(read_constant(value, "SI", where), variable.dimension, value).constant
    with errors_at(("hold",)):
        value = real(value, variable.name)
    if not variable.low <= value <= variable.high:
        raise StudyError(
            f"hold it between {variable.shown(variable.low)} and {variable.shown(variable.high)}", where
        )
    return float(value)


def _measured(study: Study, measure: str | Mapping[str, Any] | None) -> tuple[Problem, Goal | None]:
    """A problem with just the goal to map; or the study's own and None, for its whole objective."""
    problem, goals = study.problem, study.document.get("goals") or []
    if measure in (None, "objective") and len(problem.objectives) > 1:
        return problem, None
    aliases = [(goal.name, None if goal.is_limit else "objective") for goal in problem.goals]
    named = [index for index, names in enumerate(aliases) if measure in names]
    if measure is None and problem.goals:
        named = [problem.goals.index((problem.objectives or problem.goals)[0])]
    if named:
        entry = goals[named[0]]
    elif isinstance(measure, str):
        spans = ({key: goal[key] for key in ("band", "at") if key in goal} for goal in goals)
        at_sweep = {"at": study.document["sweep"]} if study.document.get("sweep") else {}
        entry = {"minimize": measure, **next(filter(None, spans), at_sweep)}
    elif measure is None:
        raise StudyError("the study has no goal; name a measure to map", file=study.file)
    else:
        entry = measure
    kept = {key: value for key, value in study.document.items() if key not in ("yield", "search")}
    try:
        single = study.rewritten({**kept, "goals": [entry]}).problem
    except StudyError as error:
        raise StudyError(error.message, ("measure",), study.file) from None
    goal = single.goals[0]
    is_named = goal.name != goal.label() and not goal.is_limit
    return single, goal if is_named else replace(goal, name=goal.quantity())


def _cells(problem: Problem, whole: bool, points: Floats) -> list[tuple[float | None, str]]:
    """Each point's value, and a remark if it is doubtful or missing."""
    cells: list[tuple[float | None, str]] = []
    for point in points:
        try:
            verdict = verify(problem, point)
        except (SolverError, StudyError) as error:
            cells.append((None, str(error)))
            continue
        remark = "the solver did not converge" if not verdict.converged else next(iter(verdict.warnings), "")
        cells.append((verdict.objective if whole else verdict.goals[0].value, remark))
    return cells
