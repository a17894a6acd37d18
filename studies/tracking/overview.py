"""The tags, description and saved view with which MLflow's own pages summarise a run."""

import json
import re
from collections.abc import Mapping
from typing import Any

from ..store.run_summary import run_name, summarise_result, with_yield, yield_of

# This tag holds the unique key from `run.json`. Child runs and the runs of other programs lack it.
KEY_TAG = "wavefit.key"
SOURCE_TAGS = {"mlflow.source.name": "wavefit"}
NOTE = "mlflow.note.content"
# A description that starts with anything else was written by the user, and is never overwritten.
NOTE_OPENING = "**Verdict: "
VIEW = "wavefit"
_COLUMNS = ("tags.`wavefit.verdict`", "tags.`wavefit.objective`", "tags.`wavefit.margin`", "params.`device`")
_VIEW_STATE = {"selectedColumns": [*_COLUMNS, "metrics.`trials`"]}
# The first tag makes MLflow open the experiment as model training. The second is a saved view, which
# chooses the columns of the list of runs.
EXPERIMENT_TAGS = {
    "mlflow.experimentKind": "custom_model_development",
    f"mlflow.sharedViewState.{VIEW}": json.dumps(
        {"name": "Verdicts", "createdAt": 0, "state": json.dumps(_VIEW_STATE)}
    ),
}


def result_tags(result: Mapping[str, Any]) -> dict[str, str]:
    summary = summarise_result(result)
    return {
        "wavefit.run": run_name(result),
        "wavefit.status": result["status"],
        "wavefit.stop_reason": result["stop_reason"],
        "wavefit.verdict": summary.verdict,
        "wavefit.objective": summary.objective,
        "wavefit.margin": summary.margin,
        "wavefit.limit": summary.limit,
    }


def lengths_in_mm(result: Mapping[str, Any]) -> dict[str, float]:
    units = result.get("parameter_units", {})
    return {
        name: float(f"{value * 1e3:.12g}")
        for name, value in result["parameters"].items()
        if name in units and units[name][0] == "mm" and isinstance(value, int | float)
    }


def _escape_markdown(text: str) -> str:
    """Replace Markdown's special characters by HTML character references."""
    return re.sub(r"[\\`*_\[\]<>|&~:@!\n\r]", lambda match: f"&#{ord(match[0])};", text)


def description(result: Mapping[str, Any]) -> str:
    """Return the Markdown for the top of a run's page: its verdict, dimensions and goals."""
    summary = summarise_result(result)
    figures = {"objective": summary.objective, "worst margin": summary.margin}
    verdict = f"{NOTE_OPENING}{with_yield(summary.verdict, yield_of(result))}**"
    lines = [", ".join([verdict, *(f"{label} {text}" for label, text in figures.items() if text)])]
    if result["shown"]:
        lines += ["", "| Dimension | Value |", "|---|---|"]
        lines += [
            f"| {_escape_markdown(name)} | {_escape_markdown(text)} |"
            for name, text in result["shown"].items()
        ]
    if result["goals"]:
        lines += ["", "| Goal | Value | Margin | Verdict |", "|---|---|---|---|"]
        for goal in result["goals"]:
            cells = goal["name"], *(goal["shown"][key] for key in ("value", "margin", "verdict"))
            lines.append(f"| {' | '.join(map(_escape_markdown, cells))} |")
    return "\n".join(lines)


def diagnosis_description(diagnosis: Mapping[str, Any]) -> str:
    """Return the Markdown for the top of a diagnosis's page: its verdict, its warnings and its tables."""
    shown = diagnosis["shown"]
    lines = [f"{NOTE_OPENING}{_escape_markdown(shown['verdict'])}**"]
    for warning in diagnosis["warnings"]:
        lines += ["", f"Warning: {_escape_markdown(warning)}"]
    for head, *rows in filter(None, (shown["off"], shown["dimensions"])):
        lines += ["", f"| {' | '.join(head)} |", "|---" * len(head) + "|"]
        lines += [f"| {' | '.join(map(_escape_markdown, row))} |" for row in rows]
    return "\n".join(lines)
