"""A search as Plotly figures. Each point that is a trial carries its number, for a click to open it."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...forward.core.spec import Floats
from ...objectives.goals.goal import UNRELIABLE
from ...objectives.synthesis.growth import PADDED_COUNT
from ..outputs.figures import COLOURS, LIMIT_COLOUR
from ..search.ranking import undominated
from ..store.journal import FIXED_COLUMNS, OBJECTIVE, RELAXED, TRIAL, VIOLATION, Header
from ..store.run_summary import is_objective
from .charts import GREY, Figure, axis, literal, stacked, y_name
from .stored import StoredRun, Unit

_MOST_LINES, _MOST_AXES, _MOST_LIMITS = 150, 24, 3
# With more axes than these, their titles and the values at their ends no longer fit side by side.
_MOST_LEVEL_TITLES, _MOST_LEVEL_ENDS = 4, 10
_NUMBER_ONLY = "Trial %{customdata}<extra></extra>"
# A logarithmic axis has no place for 0, so designs that meet their limits stand here at the least.
_LEAST_VIOLATION = 1e-5


def objective_names(run: StoredRun) -> list[str]:
    if run.structures:
        return [goal.name for goal in run.structures[0].problem.objectives]
    return [goal["name"] for goal in run.result.get("goals", []) if is_objective(goal)]


def _trials(numbers: Floats, x: Floats, y: Floats, name: str, **marker: Any) -> dict[str, Any]:
    trace = {"x": x.tolist(), "y": y.tolist(), "customdata": numbers.astype(int).tolist(), "mode": "markers"}
    hover = "Trial %{customdata}: %{y:.5~g}<extra></extra>"
    return trace | {"name": name, "legendgroup": name, "marker": marker, "hovertemplate": hover}


def _scale(values: Floats) -> dict[str, Any]:
    values = values[np.isfinite(values)]
    is_wide = len(values) and values.min() > 0 and values.max() > 30 * values.min()
    return {"type": "log", "dtick": 1 + int(np.log10(values.max() / values.min()) // 7)} if is_wide else {}


class _Series(NamedTuple):
    """One panel of the convergence: each trial's value, and the best design's or else the limits."""

    axis: dict[str, Any]
    values: Floats
    best: Floats | None = None
    limits: Sequence[float] = ()


def _objective_series(run: StoredRun, rows: Floats, steps: Floats) -> _Series:
    title, size = "Objective", 1.0
    goals = run.structures[0].problem.objectives if run.structures else []
    if len(goals) == 1 and goals[0].factor:
        unit = run.goal_units[goals[0].name]
        title, size = unit.title(_short(goals[0].name, 30)), unit.size * goals[0].factor
    values, best = rows[:, OBJECTIVE] / size, np.where(steps[:, 2] <= 0, steps[:, 1], np.nan) / size
    return _Series(axis(title, **_scale(np.append(values, best))), values, best)


def _violation_series(rows: Floats, steps: Floats) -> _Series:
    broken = np.append(rows[:, VIOLATION], steps[:, 2])
    floor = max(broken[broken > 0].min(initial=1) / 3, _LEAST_VIOLATION)
    ticks = (10.0 ** np.arange(np.ceil(np.log10(2 * floor)), 4)).tolist()
    labels = {"tickvals": [floor, *ticks], "ticktext": ["met", *(f"{tick:g}" for tick in ticks)]}
    best = np.where(steps[:, 2] < UNRELIABLE, np.maximum(steps[:, 2], floor), np.nan)
    return _Series(
        axis("Violation (fraction)", type="log", **labels), np.maximum(rows[:, VIOLATION], floor), best
    )


def _limit_series(run: StoredRun, header: Header, rows: Floats) -> Iterator[_Series]:
    for goal in run.structures[0].problem.limits[:_MOST_LIMITS] if run.structures else ():
        if goal.name in header.goals:
            unit, column = run.goal_units[goal.name], header.goals.index(goal.name) - len(header.goals)
            sides = [side / unit.size for side in goal.sides().values()]
            yield _Series(
                axis(unit.title(_short(goal.reading.text, 24))), rows[:, column] / unit.size, None, sides
            )


def convergence_chart(
    run: StoredRun, header: Header, rows: Floats, curve: Sequence[Sequence[Any]], count: int
) -> Figure | None:
    if not curve:
        return None
    steps = np.array([*curve, [max(count, curve[-1][0]), *curve[-1][1:]]], dtype=float)
    # A new stage may rank earlier trials again, which is no step back in time.
    steps = steps[steps[:, 0] >= np.maximum.accumulate(steps[:, 0])]
    rows = rows[rows[:, VIOLATION] < UNRELIABLE]
    has_objective = objective_names(run) or (not run.structures and np.nan_to_num(rows[:, OBJECTIVE]).any())
    panels = [_objective_series(run, rows, steps)] if has_objective else [*_limit_series(run, header, rows)]
    if (rows[:, VIOLATION] > 0).any() or steps[:, 2].any() or not panels:
        panels.insert(bool(has_objective), _violation_series(rows, steps))
    is_met = (rows[:, VIOLATION] <= 0) & (rows[:, RELAXED] == 0)
    dots = {"size": 5, "opacity": 0.5} if len(rows) > 200 else {"size": 7}
    traces, shapes = [], []
    for index, panel in enumerate(panels):
        own = [
            _trials(
                rows[chosen, TRIAL], rows[chosen, TRIAL], panel.values[chosen], name, color=colour, **dots
            )
            for chosen, name, colour in ((~is_met, "not feasible", GREY), (is_met, "feasible", COLOURS[0]))
        ]
        if panel.best is not None:
            line = _trials(
                np.append(steps[:-1, 0], steps[-2, 0]), steps[:, 0], panel.best, "best so far", size=4
            )
            own.append(line | {"mode": "lines+markers", "line": {"shape": "hv", "color": COLOURS[1]}})
        # The height of a trial that meets its limits is no value.
        hover = {"hovertemplate": _NUMBER_ONLY} if "ticktext" in panel.axis else {}
        traces += [trace | hover | {"yaxis": y_name(index), "showlegend": index == 0} for trace in own]
        across = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "yref": y_name(index)}
        shapes += [across | {"y0": y, "y1": y, "line": {"color": LIMIT_COLOUR}} for y in panel.limits]
    layout = stacked(
        axis("Trial", exponentformat="none", separatethousands=True), [panel.axis for panel in panels], 170
    )
    return {"data": traces, "layout": layout | {"hovermode": "closest", "shapes": shapes}}


def parallel_chart(run: StoredRun, header: Header, ranked: Floats) -> Figure | None:
    """One line for each trial, across the variables and goals. Plotly's own needs WebGL, and has no click."""
    if len(ranked) < 2 or not header.variables:
        return None
    picked = np.unique(np.linspace(0, len(ranked) - 1, _MOST_LINES).astype(int))
    names, table = [*header.variables, *header.goals], ranked[picked, len(FIXED_COLUMNS) :]
    units = [run.units.get(n, Unit()) for n in header.variables] + [
        run.goal_units.get(n, Unit()) for n in header.goals
    ]
    columns = np.flatnonzero(np.isfinite(table).any(axis=0)).tolist()
    columns = [column for column in columns if names[column] != PADDED_COUNT or PADDED_COUNT in run.units]
    goals = [column for column in columns if column >= len(header.variables)][: _MOST_AXES // 3]
    columns = [column for column in columns if column < len(header.variables)][
        : _MOST_AXES - len(goals)
    ] + goals
    table = np.where(np.isfinite(table), table, np.nan)[:, columns]
    low, high = np.nanmin(table, axis=0), np.nanmax(table, axis=0)
    heights = np.where(high > low, (table - low) / np.where(high > low, high - low, 1), 0.5 + 0 * table)
    # A gap after each line lets one trace hold many.
    heights = np.column_stack([heights, np.full(len(heights), np.nan)])
    tenth, traces = max(2, len(picked) // 10), []
    for part, name, colour, width in (
        (slice(tenth, None), "other trials", f"rgba(130,140,150,{0.3 if len(picked) > 40 else 0.7})", 1),
        (slice(1, tenth), "best tenth", "rgba(31,111,178,0.6)", 1.2),
        (slice(0, 1), "best", COLOURS[1], 2.5),
    ):
        y, numbers = heights[part], ranked[picked[part], TRIAL]
        x = np.tile(np.arange(len(columns) + 1), len(y))
        trace = _trials(np.repeat(numbers, len(columns) + 1), x, y.ravel().round(4), name, size=3)
        trace |= {"mode": "lines+markers", "line": {"color": colour, "width": width}}
        traces.append(trace | {"hovertemplate": _NUMBER_ONLY})
    notes, is_crowded = [], len(columns) > _MOST_LEVEL_ENDS
    for place, column in enumerate(columns):
        options = header.options.get(names[column]) if column < len(header.variables) else None
        for value, end, anchor in ((low[place], 0, "top"), (high[place], 1, "bottom")):
            text = _short(str(options[int(value)]), 14) if options else f"{value / units[column].size:.4g}"
            note = {"x": place, "y": end, "text": literal(text), "yanchor": anchor, "yshift": 8 * end - 4}
            notes.append(
                note
                | {"showarrow": False, "bgcolor": "#fff", "font": {"size": 11}, "textangle": -90 * is_crowded}
            )
    titles = [units[column].title(_short(names[column], 30)) for column in columns]
    is_level = len(columns) <= _MOST_LEVEL_TITLES
    titles = [_wrapped(title, 70 // len(columns)) if is_level else literal(title) for title in titles]
    x_axis = axis("", tickvals=list(range(len(columns))), ticktext=titles, range=[-0.4, len(columns) - 0.6])
    x_axis |= {"gridcolor": "#5b6570", "showline": False, "tickangle": 0 if is_level else -40}
    x_axis["ticklabeloverflow"] = "allow"
    layout = stacked(x_axis, [axis("", visible=False, range=[-0.3, 1.3] if is_crowded else [-0.1, 1.1])])
    layout |= {
        "annotations": notes,
        "hovermode": "closest",
        "height": 560 if is_crowded else 450,
        "margin": layout["margin"] | {"l": 15},
    }
    return {"data": traces, "layout": layout}


def _wrapped(text: str, width: int) -> str:
    return "<br>".join(map(literal, textwrap.wrap(text, width)))


def _short(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def front_chart(run: StoredRun, header: Header, ranked: Floats) -> Figure | None:
    """The first objective against the second; a third is the colour. Only a result's front is verified."""
    names = [name for name in objective_names(run) if name in header.goals]
    if len(names) < 2:
        return None
    units = [run.goal_units.get(name, Unit()) for name in names]
    sizes, rows = np.array([unit.size for unit in units]), ranked[ranked[:, VIOLATION] <= 0]
    values = rows[:, [header.width - len(header.goals) + header.goals.index(name) for name in names]] / sizes
    traces = [
        _trials(rows[:, TRIAL], values[:, 1], values[:, 0], "feasible trial", size=5, color=GREY, opacity=0.5)
    ]
    members: list[Mapping[str, Any]] = run.result.get("pareto") or []
    if members:
        numbers, name = np.array([member["trial"] for member in members]), "front, verified"
        front = np.array([[member["goals"][n] for n in names] for member in members], dtype=float) / sizes
    else:
        signs = [goal.sign for each in run.structures[:1] for goal in each.problem.objectives]
        kept = undominated(values * signs) if len(signs) == len(names) else np.empty(0, dtype=int)
        numbers, front, name = rows[kept, TRIAL], values[kept], "front of these trials, not verified"
    colour: dict[str, Any] = {"color": COLOURS[0]}
    if len(names) > 2:
        bar = {"title": {"text": literal(units[2].title(names[2])), "side": "right"}}
        colour = {"color": front[:, 2].tolist(), "colorscale": "Viridis", "colorbar": bar}
    traces.append(_trials(numbers, front[:, 1], front[:, 0], name, size=9, **colour))
    found = {goal["name"]: goal["value"] for goal in run.result.get("goals", [])}
    for chosen in run.result.get("alternatives", [])[:1]:
        y, x = (np.array([[found[name] for name in names]], dtype=float) / sizes).T[:2]
        star = {"symbol": "star", "size": 14, "color": LIMIT_COLOUR}
        traces.append(_trials(np.array([chosen["trial"]]), x, y, "the run's design", **star))
    hover = "Trial %{customdata}: %{x:.5~g}, %{y:.5~g}<extra></extra>"
    y_axis = axis(units[0].title(names[0]), **_scale(np.append(values[:, 0], front[:, 0])))
    layout = stacked(axis(units[1].title(names[1])), [y_axis]) | {"hovermode": "closest"}
    return {"data": [trace | {"hovertemplate": hover} for trace in traces], "layout": layout}
