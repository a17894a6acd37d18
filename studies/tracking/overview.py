"""What MLflow's own pages show of a result at a glance: its verdict, and its dimensions in mm."""

import json
import re
from collections.abc import Mapping
from typing import Any

from ..store.run_summary import headline, run_name, with_yield, yield_of

NOTE = "mlflow.note.content"
# A description that does not begin so is the user's own.
NOTE_OPENING = "**Verdict: "
VIEW = "wavefit"
_COLUMNS = ("tags.`wavefit.verdict`", "tags.`wavefit.objective`", "tags.`wavefit.margin`", "params.`device`")
_VIEW_STATE = {"selectedColumns": [*_COLUMNS, "metrics.`trials`"]}
# The kind opens the experiment as model training, and the saved view chooses the columns of its list.
EXPERIMENT_TAGS = {
    "mlflow.experimentKind": "custom_model_development",
    f"mlflow.sharedViewState.{VIEW}": json.dumps(
        {"name": "Verdicts", "createdAt": 0, "state": json.dumps(_VIEW_STATE)}
    ),
}


def verdict_tags(result: Mapping[str, Any]) -> dict[str, str]:
    line = headline(result)
    tags = {f"wavefit.{key}": getattr(line, key) for key in ("verdict", "objective", "margin", "limit")}
    return tags | {"wavefit.run": run_name(result)}


def lengths_in_mm(result: Mapping[str, Any]) -> dict[str, float]:
    units = result.get("parameter_units", {})
    return {
        name: float(f"{value * 1e3:.12g}")
        for name, value in result["parameters"].items()
        if name in units and units[name][0] == "mm" and isinstance(value, int | float)
    }


def _literal(text: str) -> str:
    """As character references, which Markdown leaves alone."""
    return re.sub(r"[\\`*_\[\]<>|&~:@!\n\r]", lambda match: f"&#{ord(match[0])};", text)


def description(result: Mapping[str, Any]) -> str:
    """Markdown, for the top of a run's page."""
    line = headline(result)
    figures = [
        line.objective and f"objective {line.objective}",
        line.margin and f"worst margin {line.margin}",
    ]
    lines = [
        ", ".join(filter(None, [f"{NOTE_OPENING}{with_yield(line.verdict, yield_of(result))}**", *figures]))
    ]
    if result["shown"]:
        lines += ["", "| Dimension | Value |", "|---|---|"]
        lines += [f"| {_literal(name)} | {_literal(text)} |" for name, text in result["shown"].items()]
    if result["goals"]:
        lines += ["", "| Goal | Value | Margin | Verdict |", "|---|---|---|---|"]
        for goal in result["goals"]:
            cells = goal["name"], *(goal["shown"][key] for key in ("value", "margin", "verdict"))
            lines.append(f"| {' | '.join(map(_literal, cells))} |")
    return "\n".join(lines)
