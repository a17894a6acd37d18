"""Condenses a run's `result.json` to its verdict, objective and worst margin, for lists of runs."""

import math
from collections.abc import Mapping
from pathlib import PureWindowsPath
from typing import Any, NamedTuple

from ...objectives.parsing.digits import format_number

# Below this yield, the verdict "met" is always shown with the yield, and the result advises how to reach it.
GOOD_YIELD = 0.9


def percent(share: float) -> str:
    """Format a fraction as a percentage that is never rounded up to GOOD_YIELD or 100%, nor down to 0%."""
    rounded = round(share, 3)
    if rounded != share and (rounded == 0 or (rounded > share and rounded in (GOOD_YIELD, 1))):
        return f"{rounded - 0.001:.1%}" if rounded else "under 0.1%"
    return f"{share:.1%}".replace(".0%", "%")


class RunSummary(NamedTuple):
    """One line about a run. The strings are for display; the two values are numbers in SI units.

    `limit` names the limit with the smallest margin, and `margin` is that margin, negative if it is violated.
    """

    verdict: str
    objective: str = ""
    margin: str = ""
    limit: str = ""
    objective_value: float | None = None
    margin_value: float | None = None


def with_yield(verdict: str, share: float | None, only_poor: bool = False) -> str:
    """Append the yield, if known, to a verdict. With `only_poor`, do so only below GOOD_YIELD."""
    if share is None or (only_poor and share >= GOOD_YIELD):
        return verdict
    return f"{verdict}, yield {percent(share)}"


def yield_of(result: Mapping[str, Any]) -> float | None:
    return result["yield"]["value"] if "yield" in result else None


def run_name(result: Mapping[str, Any]) -> str:
    """Return the name of the folder in which the run was made, even if its files have since moved."""
    return result.get("run") or PureWindowsPath(result.get("folder", "")).name


def is_objective(goal: Mapping[str, Any]) -> bool:
    """Return whether an entry of a verified result's `goals` is an objective rather than a limit."""
    return goal["margin"] is None and goal["value"] is not None and not goal["shown"]["verdict"]


def is_solved(result: Mapping[str, Any]) -> bool:
    """Return whether a result is called "solved" and not "met", because its study has no limit to meet."""
    return result["status"] == "met" and all(map(is_objective, result["goals"]))


def summarise_result(result: Mapping[str, Any]) -> RunSummary:
    """Summarise the content of a `result.json`."""
    objectives = [goal for goal in result["goals"] if is_objective(goal)]
    limits = [goal for goal in result["goals"] if goal["shown"]["margin"]]
    verdict = {"met": "met", "not_met": "not met", "interrupted": "interrupted"}[result["status"]]
    if result.get("verified") is False:
        return RunSummary(f"{verdict}, not verified")
    if is_solved(result):
        verdict = "solved"
    if not result["converged"] and not result.get("nearly_converged"):
        verdict += ", not converged"
    summary = RunSummary(verdict)
    if objectives and (value := result["objective"]) is not None:
        if len(objectives) == 1:
            summary = summary._replace(
                objective=objectives[0]["shown"]["value"], objective_value=objectives[0]["value"]
            )
        else:
            summary = summary._replace(objective=format_number(value), objective_value=value)
    if limits:
        has_one_unit = len({goal["shown"]["margin"].partition(" ")[2] for goal in limits}) == 1
        worst = min(limits, key=_margin if has_one_unit else _relative_margin)
        # If a limit failed without a margin, another limit's positive margin would be misleading.
        if _margin(worst) < 0 or all(goal["met"] for goal in result["goals"]):
            summary = summary._replace(
                margin=worst["shown"]["margin"], limit=worst["name"], margin_value=worst["margin"]
            )
    return summary


def _margin(goal: Mapping[str, Any]) -> float:
    """Return a limit's margin. JSON stores an infinite margin as null, so its sign comes from `met`."""
    infinite = math.inf if goal["met"] else -math.inf
    return infinite if goal["margin"] is None else goal["margin"]


def _relative_margin(goal: Mapping[str, Any]) -> float:
    """Scale a margin to between -1 and 1, so that limits in different units can be compared."""
    margin = _margin(goal)
    return margin / (abs(goal["value"] or 0.0) + abs(margin)) if margin and math.isfinite(margin) else margin
