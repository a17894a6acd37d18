"""A result in a few words, for a list of runs."""

import math
from collections.abc import Mapping
from pathlib import PureWindowsPath
from typing import Any, NamedTuple

# Under this a design is not called met without its yield, and a result says what would reach it.
GOOD_YIELD = 0.9


def percent(share: float) -> str:
    """Never rounded up to the good yield or to 100%, nor down to 0%."""
    shown = round(share, 3)
    if shown != share and (shown == 0 or (shown > share and shown in (GOOD_YIELD, 1))):
        return f"{shown - 0.001:.1%}" if shown else "under 0.1%"
    return f"{share:.1%}".replace(".0%", "%")


class RunSummary(NamedTuple):
    """`margin` is that of `limit`, the one most nearly or most badly broken. The numbers are in SI."""

    verdict: str
    objective: str = ""
    margin: str = ""
    limit: str = ""
    objective_value: float | None = None
    margin_value: float | None = None


def with_yield(verdict: str, share: float | None, only_poor: bool = False) -> str:
    is_told = share is not None and not (only_poor and share >= GOOD_YIELD)
    return f"{verdict}, yield {percent(share or 0.0)}" if is_told else verdict


def yield_of(result: Mapping[str, Any]) -> float | None:
    return result["yield"]["value"] if "yield" in result else None


def run_name(result: Mapping[str, Any]) -> str:
    """That of the folder in which the run was made, wherever its files are now."""
    return result.get("run") or PureWindowsPath(result.get("folder", "")).name


def is_objective(goal: Mapping[str, Any]) -> bool:
    """Of a verified result's goals."""
    return goal["margin"] is None and goal["value"] is not None and not goal["shown"]["verdict"]


def headline(result: Mapping[str, Any]) -> RunSummary:
    objectives = [goal for goal in result["goals"] if is_objective(goal)]
    limits = [goal for goal in result["goals"] if goal["shown"]["margin"]]
    verdict = {"met": "met", "not_met": "not met", "interrupted": "interrupted"}[result["status"]]
    if result.get("verified") is False:
        return RunSummary(f"{verdict}, not verified")
    if verdict == "met" and len(objectives) == len(result["goals"]):
        verdict = "solved"
    if not result["converged"] and not result.get("nearly_converged"):
        verdict += ", not converged"
    line = RunSummary(verdict)
    if objectives and (value := result["objective"]) is not None:
        if len(objectives) == 1:
            line = line._replace(
                objective=objectives[0]["shown"]["value"], objective_value=objectives[0]["value"]
            )
        else:
            line = line._replace(objective=f"{value:.6g}", objective_value=value)
    if limits:
        has_one_unit = len({goal["shown"]["margin"].partition(" ")[2] for goal in limits}) == 1
        worst = min(limits, key=lambda goal: _margin(goal) if has_one_unit else _relative_margin(goal))
        # A limit that failed without a margin must not hide behind another's positive one.
        if _margin(worst) < 0 or all(goal["met"] for goal in result["goals"]):
            line = line._replace(
                margin=worst["shown"]["margin"], limit=worst["name"], margin_value=worst["margin"]
            )
    return line


def _margin(goal: Mapping[str, Any]) -> float:
    """JSON holds an infinite one as null."""
    return goal["margin"] if goal["margin"] is not None else math.inf if goal["met"] else -math.inf


def _relative_margin(goal: Mapping[str, Any]) -> float:
    margin = _margin(goal)
    return margin / (abs(goal["value"] or 0.0) + abs(margin)) if margin and math.isfinite(margin) else margin
