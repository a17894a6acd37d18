"""Prints results, tables and the progress bar in a terminal."""

import statistics
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from ...forward.network.ports import port_count, s_parameters
from ...objectives.parsing.digits import digits_within, format_number
from ..labels import DisplayUnit
from ..store.run_summary import GOOD_YIELD, is_solved, with_yield, yield_of
from ..store.shell import quoted
from .console import printable, say

# The table of a part with more than two ports shows this many S parameters, which fit across a terminal.
_MAX_LEVELS = 6
# The text and the colour for each status.
_VERDICTS = {
    "met": ("met", "green"),
    "not_met": ("NOT MET", "red"),
    "interrupted": ("interrupted; the best design so far", "yellow"),
}


def _console() -> Console:
    """Markup is off because names come from study files. Piped output is wide, so that rows stay whole."""
    return Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 200)


def print_table(head: Sequence[str], rows: Iterable[Sequence[Any]], numeric: Sequence[int] = ()) -> None:
    """Print nothing if there are no rows. The columns whose indices are in `numeric` are aligned right."""
    table = Table(box=None, pad_edge=False, padding=(0, 1))
    for index, title in enumerate(head):
        table.add_column(
            Text(printable(title)), justify="right" if index in numeric else "left", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(printable(str(cell)), "red" if cell == "NOT MET" else "") for cell in row))
    if table.row_count:
        _console().print()
        _console().print(table)


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"warning: {warning}")


def print_summary(summary: Mapping[str, Any]) -> None:
    """Print the content of result.json: the verdict, the dimensions, the goals, and notes on them."""
    _console().print(
        Text.assemble((printable(summary["name"]), "bold"), ": ", _verdict(summary)), soft_wrap=True
    )
    print_table(("Dimension", "Value"), summary.get("shown", {}).items(), numeric=(1,))
    if "circuit" in summary:
        _print_circuit(summary["circuit"]["shown"])
    rows = (
        [
            goal["shown"].get("name", goal["name"]),
            *(goal["shown"][key] for key in ("value", "margin", "where", "verdict")),
        ]
        for goal in summary["goals"]
    )
    print_table(("Goal", "Value", "Margin", "Where", ""), rows, numeric=(1, 2))
    if notes := [*_design_notes(summary), *_run_notes(summary)]:
        print("\n" + printable("\n".join(notes)))


def _print_circuit(shown: Mapping[str, Any]) -> None:
    print("\n" + "\n".join([*shown["diagram"]["text"], "", shown["note"]]))
    for table in shown["tables"]:
        print_table(table["head"], table["rows"], numeric=range(1, len(table["head"])))


def _verdict(summary: Mapping[str, Any]) -> tuple[str, str]:
    """The verdict's text and style. A met design with a poor yield is yellow instead of green."""
    text, colour = _VERDICTS[summary["status"]]
    text, share = "solved" if is_solved(summary) else text, yield_of(summary)
    if summary.get("verified") is False:
        text += " (not verified)"
    elif not summary.get("nearly_converged", summary["converged"]):
        text += " (NOT CONVERGED)"
    if colour == "green" and share is not None and share < GOOD_YIELD:
        colour = "yellow"
    return with_yield(text, share), f"bold {colour}"


def _design_notes(summary: Mapping[str, Any]) -> Iterator[str]:
    if summary.get("structures"):
        yield f"Structures tried: {'; '.join(each['shown'] for each in summary['structures'])}."
    if summary["status"] == "not_met" and summary.get("parameters"):
        yield "This is the closest design found."
    if summary.get("limited_by"):
        yield f"It comes closer with these relaxed: {'; '.join(summary['limited_by'])}."
    yield from summary.get("advice", [])
    if "rounding" in summary:
        yield f"Rounding: {summary['rounding']['shown']}."
    if "yield" in summary:
        yield f"Yield: {summary['yield']['shown']}"
    yield from summary.get("as_built", [])
    if summary.get("pareto"):
        yield f"The report lists the {len(summary['pareto'])} designs of the Pareto front."
    if "model_note" in summary:
        yield summary["model_note"]


def _run_notes(summary: Mapping[str, Any]) -> Iterator[str]:
    """The effort of the search and where its results are. The summary of `evaluate` has neither."""
    if "trials" not in summary:
        return
    trials = "1 trial" if summary["trials"] == 1 else f"{summary['trials']:,} trials"
    yield f"{trials} in {summary['search_seconds']:.3g} s; {summary['stop_reason']}."
    if summary.get("verification_solves") or "coarse_solves" in summary:
        labels = {"verification_solves": "to verify", "coarse_solves": "of the coarse model"}
        counts = (f"{summary[key]:,} {label}" for key, label in labels.items() if key in summary)
        yield f"Further solves: {', '.join(counts)}."
    # A second Ctrl-C leaves the report out.
    if (report := Path(summary["folder"], "report.html")).exists():
        yield f"Report: {report}"
    if url := summary["tracking"].get("url"):
        yield f"MLflow: {url}"
    if summary["status"] == "interrupted" and "job" not in summary:
        yield f"Continue with: wavefit resume {quoted(summary['folder'])}"


def print_response(summary: Mapping[str, Any], by_state: Mapping[str, Mapping[str, Any]]) -> None:
    """Print about ten rows of each state's S parameters, where the model holds. `--json` gives them all."""
    frequency = summary["frequency"]
    unit, highest = DisplayUnit(*summary["frequency_unit"]), max(frequency, default=0)
    digits = digits_within(highest, min(frequency, default=0), highest)
    for state, measures in by_state.items():
        unreliable = summary.get("states", {"": summary})[state]["unreliable"] or [False] * len(frequency)
        levels = [f"{wave}_db" for wave in s_parameters(measures)]
        shown = levels[:_MAX_LEVELS] if port_count(measures) > 2 else ("s11_db", "s21_db", "vswr")
        if names := [name for name in shown if name in measures]:
            rows = []
            for i in range(0, len(frequency), max(1, (len(frequency) - 1) // 10)):
                cells = [
                    "unreliable" if unreliable[i] else format_number(measures[name][i]) for name in names
                ]
                rows.append([unit.number(frequency[i], digits), *cells])
            print_table((f"{unit.symbol} {state}".strip(), *names), rows, numeric=range(len(names) + 1))


def comparison_rows(summaries: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """A row for each method: the objectives of its met runs, and its median trials and time."""
    by_method: dict[str, list[Mapping[str, Any]]] = {}
    for summary in summaries:
        by_method.setdefault(summary["method"], []).append(summary)
    rows = []
    for method, runs in by_method.items():
        values = [run["objective"] for run in runs if run["status"] == "met"]
        rows.append(
            {
                "method": method,
                "runs": len(runs),
                "met": len(values),
                "best": min(values, default=None),
                "median": statistics.median(values) if values else None,
                "worst": max(values, default=None),
                "trials": round(statistics.median(run["trials"] for run in runs)),
                "seconds": statistics.median(run["search_seconds"] for run in runs),
            }
        )
    return rows


def print_comparison(rows: Sequence[Mapping[str, Any]]) -> None:
    def cell(value: Any) -> Any:
        if value is None:
            return "-"
        return format_number(value) if isinstance(value, float) else value

    head = [key.capitalize() for key in rows[0]]
    print_table(head, ([*map(cell, row.values())] for row in rows), numeric=range(1, len(head)))


def progress_text(state: Any) -> str:
    """The line beside the progress bar, for a `Progress` of the search."""
    parts = [f"{state.trials:,} trials"]
    if (state.trial_seconds or 0) >= 0.01:
        parts[0] += f" of {state.trial_seconds:{'.3g' if state.trial_seconds < 999 else ',.0f'}} s"
    if state.coarse_solves:
        parts.append(f"{state.coarse_solves:,} coarse")
    if state.feasible and state.objective:
        parts.append(f"best {format_number(state.objective)}")
    if state.limit:
        parts.append(f"worst margin {printable(state.limit)}")
    elif state.trials and not state.feasible:
        parts.append("no design meets the limits yet")
    return ", ".join(parts)


@contextmanager
def progress_bar(first_phase: str = "Searching") -> Iterator[Callable[[Any], None] | None]:
    """Yield a `progress` function that draws a bar on standard error, or None if that is not a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    columns = TextColumn("{task.fields[phase]}"), BarColumn(), TextColumn("{task.description}", markup=False)
    console = Console(stderr=True)
    with Progress(
        *columns, TimeElapsedColumn(), console=console, transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task("", total=None, phase=first_phase)

        def update(state: Any) -> None:
            if state.phase == "Searching":
                done, total, text = state.trials, state.budget, progress_text(state)
            else:
                done, total, text = state.phase_done or 0, None if state.phase_done is None else 1, ""
            # `update` cannot make a bar's length unknown again, and stops the clock of a full bar.
            bar.tasks[0].total, bar.tasks[0].finished_time = total, None
            bar.update(task, completed=done, description=text, phase=state.phase)

        yield update
