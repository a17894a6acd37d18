"""Results and progress as a terminal shows them."""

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

from ..store.run_summary import GOOD_YIELD, with_yield, yield_of
from .console import printable, say

_VERDICTS = {
    "met": ("met", "green"),
    "not_met": ("NOT MET", "red"),
    "interrupted": ("interrupted; the best design so far", "yellow"),
}


def _console() -> Console:
    return Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 200)


def print_table(head: Sequence[str], rows: Iterable[Sequence[Any]], numeric: Sequence[int] = ()) -> None:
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
    words, colour = _VERDICTS[summary["status"]]
    words = words if summary["goals"] else "solved"
    doubt = "" if summary.get("nearly_converged", summary["converged"]) else " (NOT CONVERGED)"
    words += " (not verified)" if summary.get("verified") is False else doubt
    words = with_yield(words, share := yield_of(summary))
    if colour == "green" and share is not None and share < GOOD_YIELD:
        colour = "yellow"
    _console().print(
        Text.assemble((printable(summary["name"]), "bold"), ": ", (words, f"bold {colour}")), soft_wrap=True
    )
    print_table(("Dimension", "Value"), summary.get("shown", {}).items(), numeric=(1,))
    rows = (
        [goal["name"], *(goal["shown"][key] for key in ("value", "margin", "where", "verdict"))]
        for goal in summary["goals"]
    )
    print_table(("Goal", "Value", "Margin", "Where", ""), rows, numeric=(1, 2))
    notes = []
    if summary.get("structures"):
        notes.append(f"Structures tried: {'; '.join(each['shown'] for each in summary['structures'])}.")
    if summary["status"] == "not_met" and summary.get("parameters"):
        notes.append("This is the closest design found.")
    if summary.get("limited_by"):
        notes.append(f"It comes closer with these relaxed: {'; '.join(summary['limited_by'])}.")
    notes += summary.get("advice", [])
    if "rounding" in summary:
        notes.append(f"Rounding: {summary['rounding']['shown']}.")
    if "yield" in summary:
        notes.append(f"Yield: {summary['yield']['shown']}")
    notes += summary.get("as_built", [])
    if summary.get("pareto"):
        notes.append(f"The report lists the {len(summary['pareto'])} designs of the Pareto front.")
    if "trials" in summary:
        trials = f"{summary['trials']:,} trial{'s' * (summary['trials'] != 1)}"
        notes.append(f"{trials} in {summary['search_seconds']:.3g} s; {summary['stop_reason']}.")
        if summary.get("verification_solves") or "coarse_solves" in summary:
            counts = {"to verify": "verification_solves", "of the coarse model": "coarse_solves"}
            extra = (f"{summary[key]:,} {words}" for words, key in counts.items() if key in summary)
            notes.append(f"Further solves: {', '.join(extra)}.")
        notes.append(f"Report: {Path(summary['folder'], 'report.html')}")
        notes += [f"MLflow: {summary['tracking']['url']}"] if summary["tracking"].get("url") else []
    if summary["status"] == "interrupted" and "job" not in summary:
        notes.append(f"Continue with: wavefit resume {summary['folder']}")
    if notes:
        print("\n" + printable("\n".join(notes)))


def print_response(frequency: Sequence[float], by_state: Mapping[str, Mapping[str, Any]]) -> None:
    """About ten rows of each state's S parameters; `--json` gives them all."""
    for state, measures in by_state.items():
        names = [name for name in ("s11_db", "s21_db", "vswr") if name in measures]
        chosen = range(0, len(frequency), max(1, (len(frequency) - 1) // 10)) if names else ()
        rows = (
            [f"{frequency[i] / 1e9:.6g}", *(f"{measures[name][i]:.5g}" for name in names)] for i in chosen
        )
        print_table((f"GHz {state}".strip(), *names), rows, numeric=range(4))


def comparison_rows(summaries: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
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


def progress_text(state: Any) -> str:
    parts = [f"{state.trials:,} trials"]
    if (state.trial_seconds or 0) >= 0.01:
        parts[0] += (
            f" of {state.trial_seconds:.3g} s"
            if state.trial_seconds < 999
            else f" of {state.trial_seconds:,.0f} s"
        )
    parts += [f"{state.coarse_solves:,} coarse"] if state.coarse_solves else []
    parts += [f"best {state.objective:.6g}"] if state.feasible and state.objective else []
    if state.limit:
        parts.append(f"worst margin {printable(state.limit)}")
    elif state.trials and not state.feasible:
        parts.append("no design meets the limits yet")
    return ", ".join(parts)


@contextmanager
def progress_bar() -> Iterator[Callable[[Any], None] | None]:
    """A callback that draws a bar on standard error, or None where that is no terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    columns = TextColumn("Searching"), BarColumn(), TextColumn("{task.description}", markup=False)
    console = Console(stderr=True)
    with Progress(
        *columns, TimeElapsedColumn(), console=console, transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task("", total=None)

        def update(state: Any) -> None:
            bar.update(task, completed=state.trials, total=state.budget, description=progress_text(state))

        yield update
