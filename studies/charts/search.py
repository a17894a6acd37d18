"""Decides the charts of a search: its convergence, its Pareto front, and its trials in parallel coordinates.

The report draws the first two from result.json alone. The dashboard also supplies a sample of the journal's
trials, which are added as points that carry their trial numbers.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...forward.core.spec import Floats
from ...objectives.goals.goal import UNRELIABLE, Goal
from ...objectives.parsing.digits import DIGITS
from ...objectives.parsing.units import format_quantity
from ...objectives.synthesis.growth import PADDED_COUNT
from ..labels import DisplayUnit, capitalise, display_unit, goal_label, goal_limits, goal_name, reading_label
from ..store.journal import FIXED_COLUMNS, OBJECTIVE, RELAXED, TRIAL, VIOLATION, Header
from ..store.run_summary import is_objective
from ..study import Study
from .plot import (
    COLOURS,
    DARK_GREY,
    GREY,
    LIMIT_COLOUR,
    Axis,
    Plot,
    PlotNote,
    Subplot,
    Trace,
    needs_log_scale,
)

# Values that span more than this factor are drawn on a logarithmic axis.
_LOG_RATIO = 30
# A logarithmic axis has no 0, so designs that meet their limits are drawn at a floor, which is at least this.
_MIN_VIOLATION = 1e-5
# More limits in the convergence chart, or more lines and axes in parallel coordinates, would not be legible.
_MAX_LIMITS, _MAX_LINES, _MAX_AXES = 3, 150, 24
# With more parallel axes than this, the values at their ends no longer fit side by side, and stand upright.
_MAX_UNCROWDED_AXES = 10


class SearchRecord(NamedTuple):
    """What is known of a search.

    study: the study that was searched, or None if it cannot be read. Values are then shown in SI.
    result: the content of result.json, which is empty while the search runs.
    header, rows: some rows of the journal, and the header that names their columns.
    """

    study: Study | None
    result: Mapping[str, Any]
    header: Header = Header((), (), {})
    rows: Floats = np.empty((0, len(FIXED_COLUMNS)))

    @property
    def objectives(self) -> list[str]:
        if self.study:
            return [goal.name for goal in self.study.problem.objectives]
        return [goal["name"] for goal in self.result.get("goals", []) if is_objective(goal)]

    @property
    def goals(self) -> dict[str, Goal]:
        return {goal.name: goal for goal in self.study.problem.goals} if self.study else {}

    def unit(self, goal: str) -> DisplayUnit:
        if self.study and goal in self.goals:
            return display_unit(self.goals[goal].dimension, self.study.length_unit)
        return DisplayUnit()

    def name(self, goal: str) -> str:
        """A goal's name, with its limits in the study's units."""
        return (
            goal_name(self.goals[goal], self.study.length_unit) if self.study and goal in self.goals else goal
        )

    def text(self, goal: str, value: float | None) -> str:
        """A value of a goal with its unit. A number whose unit is not known is marked as being in SI."""
        if value is None or not np.isfinite(value):
            return "none"
        if self.study and (known := self.goals.get(goal)):
            return format_quantity(value, known.dimension, DIGITS, self.study.length_unit, goal_limits(known))
        return DisplayUnit("(SI)").text(value)

    def label(self, goal: str, max_length: int = 30) -> str:
        """The axis label for a goal, with its unit."""
        text = (
            goal_label(self.goals[goal], self.study.length_unit)
            if self.study and goal in self.goals
            else goal
        )
        return self.unit(goal).title(_shorten(text, max_length))

    def values(self, goal: str) -> Floats:
        """A goal's value in each row, in SI; NaN if the journal does not have the goal."""
        if goal not in self.header.goals:
            return np.full(len(self.rows), np.nan)
        return self.rows[:, self.header.goals.index(goal) - len(self.header.goals)]


def _shorten(text: str, max_length: int) -> str:
    return text if len(text) <= max_length else text[: max_length - 1] + "…"


def _value_axis(label: str, values: Floats) -> Axis:
    if not needs_log_scale(values, _LOG_RATIO):
        return Axis(label)
    values = values[np.isfinite(values)]
    return Axis(label, (values.min() / 1.4, values.max() * 1.4), is_log=True)


def _points(label: str, trials: Floats, x: Floats, y: Floats, colour: str, **style: Any) -> Trace:
    return Trace(label, x, y, colour, width=0, marker="circle", trials=trials)._replace(**style)


def convergence_plot(search: SearchRecord, curve: Sequence[Sequence[Any]], count: int) -> Plot:
    """The objective and the violation against the trial number, for the best design and for the given rows.

    `curve` holds (trial, objective, violation) at each improvement, and `count` is the number of trials.
    For a study without an objective, the rows' values of its first limits are shown as well.
    """
    steps = np.array([*curve, [max(count, curve[-1][0]), *curve[-1][1:]]], dtype=float)
    # A new stage may rank an earlier trial first again. The line must not run backwards to that trial.
    step_trials, step_objectives, step_violations = steps[steps[:, 0] >= np.maximum.accumulate(steps[:, 0])].T
    search = search._replace(rows=search.rows[search.rows[:, VIOLATION] < UNRELIABLE])
    trials, objectives, violations = search.rows[:, [TRIAL, OBJECTIVE, VIOLATION]].T
    is_feasible = (violations <= 0) & (search.rows[:, RELAXED] == 0)
    dots = {"marker_size": 3.5, "opacity": 0.5} if len(trials) > 200 else {"marker_size": 5}

    def subplot(
        axis: Axis, values: Floats, limits: Sequence[float] = (), best: Floats | None = None
    ) -> Subplot:
        groups = (("Not feasible", ~is_feasible, GREY), ("Feasible", is_feasible, COLOURS[0]))
        traces = [
            _points(name, trials[at], trials[at], values[at], colour, **dots)
            for name, at, colour in groups
            if at.any()
        ]
        if best is not None:
            # The last point only extends the line to the end of the search, so it opens the last improvement.
            opened = np.append(step_trials[:-1], step_trials[-2])
            traces.append(
                _points(
                    "Best so far",
                    opened,
                    step_trials,
                    best,
                    COLOURS[1],
                    kind="steps",
                    width=1.5,
                    marker_size=3,
                )
            )
        ends = np.array([0, step_trials[-1]])
        traces += [
            Trace("Limit", ends, np.full(2, limit), LIMIT_COLOUR, has_readout=False) for limit in limits
        ]
        return Subplot(Axis("Trial"), axis, traces, 2.2)

    subplots = []
    best = np.where(step_violations <= 0, step_objectives, np.nan)
    known = np.append(objectives, best)
    has_objective = bool(search.objectives) or (not search.study and np.nan_to_num(known).any())
    if has_objective and np.isfinite(known).any():
        label, size = _objective_scale(search)
        subplots.append(subplot(_value_axis(label, known / size), objectives / size, best=best / size))
    of_limits = [] if has_objective else [subplot(*series) for series in _limit_series(search)]
    if (violations > 0).any() or step_violations.any() or not (subplots or of_limits):
        best = np.where(step_violations < UNRELIABLE, step_violations, np.nan)
        axis, floor = _violation_axis(np.append(violations, best))
        subplots.append(subplot(axis, np.maximum(violations, floor), best=np.maximum(best, floor)))
    return Plot("Convergence", [[each] for each in [*subplots, *of_limits]])


def _objective_scale(search: SearchRecord) -> tuple[str, float]:
    """The label of the objective's axis and the divisor of its values, which undoes a sole goal's weight."""
    goals = search.study.problem.objectives if search.study else []
    if len(goals) == 1 and goals[0].factor:
        return search.label(goals[0].name), search.unit(goals[0].name).size * goals[0].factor
    return "Objective", 1.0


def _violation_axis(violations: Floats) -> tuple[Axis, float]:
    """A logarithmic axis for these violations, and the floor at which it shows that every limit is met."""
    positive = violations[violations > 0]
    floor = max(positive.min(initial=1) / 3, _MIN_VIOLATION)
    decades = (10.0 ** np.arange(np.ceil(np.log10(2 * floor)), 4)).tolist()
    ticks = {floor: "met"} | {decade: f"{decade:g}" for decade in decades}
    top = positive.max(initial=min(decades))
    return Axis("Violation (fraction)", (floor / 1.4, top * 1.4), is_log=True, ticks=ticks), floor


def _limit_series(search: SearchRecord) -> Iterator[tuple[Axis, Floats, list[float]]]:
    """For each of the first limits: its axis, the trials' values and its bounds."""
    for goal in [goal for goal in search.goals.values() if goal.name in search.header.goals][:_MAX_LIMITS]:
        unit = search.unit(goal.name)
        axis = Axis(unit.title(_shorten(capitalise(reading_label(goal)), 24)))
        yield (
            axis,
            search.values(goal.name) / unit.size,
            [side / unit.size for side in goal.bounds().values()],
        )


def front_plot(search: SearchRecord, front_rows: Sequence[int] = ()) -> Plot:
    """The first objective against the second, with any third as colour. The rows must all be feasible.

    The front is the result's verified one. If there is none, it is made of the rows at `front_rows`.
    """
    names, trials = search.objectives, search.rows[:, TRIAL]
    sizes = np.array([search.unit(name).size for name in names])
    values = np.column_stack([search.values(name) for name in names]) / sizes
    traces = []
    if len(trials):
        traces.append(
            _points("Feasible trial", trials, values[:, 1], values[:, 0], GREY, marker_size=3.5, opacity=0.5)
        )
    if members := search.result.get("pareto"):
        label, numbers = "Front, verified", np.array([member["trial"] for member in members])
        front = (
            np.array([[member["goals"][name] for name in names] for member in members], dtype=float) / sizes
        )
    else:
        label, numbers, front = (
            "Front of these trials, not verified",
            trials[list(front_rows)],
            values[list(front_rows)],
        )
    scale = (search.label(names[2], 50), front[:, 2]) if len(names) > 2 else None
    traces.append(_points(label, numbers, front[:, 1], front[:, 0], COLOURS[0], colour_scale=scale))
    if alternatives := search.result.get("alternatives"):
        found = {goal["name"]: goal["value"] for goal in search.result["goals"]}
        y, x = (np.array([[found[name] for name in names]], dtype=float) / sizes).T[:2]
        number = np.array([alternatives[0]["trial"]])
        traces.append(
            _points("Least weighted sum", number, x, y, LIMIT_COLOUR, marker="star", marker_size=12)
        )
    y_axis = _value_axis(search.label(names[0], 50), np.append(values[:, 0], front[:, 0]))
    return Plot("Pareto front", [[Subplot(Axis(search.label(names[1], 90)), y_axis, traces, 3.2)]])


def _parallel_columns(search: SearchRecord, units: Mapping[str, DisplayUnit]) -> list[int]:
    """The indices of the variables and goals that get an axis. Goals take at most a third of the axes."""
    variables = search.header.variables
    filled = np.flatnonzero(np.isfinite(search.rows[:, len(FIXED_COLUMNS) :]).any(axis=0)).tolist()
    goals = [column for column in filled if column >= len(variables)][: _MAX_AXES // 3]
    # The count of a padded layout is the search's own bookkeeping, unless the study has such a variable.
    shown = [c for c, name in enumerate(variables) if c in filled and (name != PADDED_COUNT or name in units)]
    return shown[: _MAX_AXES - len(goals)] + goals


def parallel_plot(search: SearchRecord, units: Mapping[str, DisplayUnit]) -> Plot:
    """Parallel coordinates: an axis for each variable and goal, and a line across them for each trial.

    The rows must be ranked, best first. `units` are those of the variables. The chart is made of ordinary
    lines, because Plotly's own parallel coordinates need WebGL and cannot be clicked.
    """
    search = search._replace(
        rows=search.rows[np.unique(np.linspace(0, len(search.rows) - 1, _MAX_LINES).astype(int))]
    )
    header, columns = search.header, _parallel_columns(search, units)
    table = search.rows[:, len(FIXED_COLUMNS) :][:, columns]
    table = np.where(np.isfinite(table), table, np.nan)
    low, high = np.nanmin(table, axis=0), np.nanmax(table, axis=0)
    heights = np.where(high > low, (table - low) / np.where(high > low, high - low, 1), 0.5 + 0 * table)
    is_crowded = len(columns) > _MAX_UNCROWDED_AXES
    titles, notes, traces = {}, [], []
    for x, column in enumerate(columns):
        name = (*header.variables, *header.goals)[column]
        if column < len(header.variables):
            unit, options = units.get(name, DisplayUnit()), header.options.get(name)
        else:
            unit, options = search.unit(name), None
        titles[float(x)] = unit.title(_shorten(name, 30))
        traces.append(Trace("", np.full(2, x), np.array([0.0, 1.0]), DARK_GREY, width=0.7, has_readout=False))
        for value, y, anchor in ((low[x], -0.02, "top"), (high[x], 1.02, "bottom")):
            text = _shorten(str(options[int(value)]), 14) if options else unit.number(value)
            notes.append(PlotNote(x, y, text, anchor, is_vertical=is_crowded))
    traces += _parallel_lines(search.rows[:, TRIAL], heights)
    margin, height = (0.3, 5.6) if is_crowded else (0.1, 4.2)
    x_axis = Axis(range=(-0.4, len(columns) - 0.6), ticks=titles)
    y_axis = Axis(range=(-margin, 1 + margin), is_visible=False)
    return Plot("Parallel coordinates", [[Subplot(x_axis, y_axis, traces, height, annotations=notes)]])


def _parallel_lines(trials: Floats, heights: Floats) -> Iterator[Trace]:
    """The lines of ranked trials, whose `heights` from 0 to 1 have the shape (trials, axes)."""
    # A NaN after each trial's line lets one trace hold many lines.
    heights = np.column_stack([heights.round(4), np.full(len(heights), np.nan)])
    x, numbers = np.broadcast_arrays(np.arange(heights.shape[1]), trials[:, None])
    tenth = max(2, len(trials) // 10)
    for label, rows, colour, width, opacity in (
        ("Other trials", slice(tenth, None), GREY, 0.8, 0.45 if len(trials) > 40 else 0.9),
        ("Best tenth", slice(1, tenth), COLOURS[0], 1, 0.6),
        ("Best", slice(1), COLOURS[1], 2, 1),
    ):
        points = numbers[rows].ravel(), x[rows].ravel(), heights[rows].ravel()
        yield _points(label, *points, colour, width=width, opacity=opacity, marker_size=2.5)
