"""Adds standard errors and rival solutions to the result of a fit.

Each value is shown to the digits that the data support.
"""

import math
from typing import Any

import numpy as np
from scipy.special import stdtrit

from ...forward.core.spec import Floats
from ...objectives.goals.match import MatchObjective
from ...objectives.parsing.units import LengthUnit, shown_unit
from ...objectives.parsing.variables import Variable
from ...objectives.problem import Problem
from ...objectives.verification.fit_residuals import is_fit
from ...objectives.verification.standard_errors import FitUncertainty, estimate_uncertainty, join_names
from .rival_fits import CONFIDENCE, Rivals, differing, find_rivals

# The significant digits with which any other value of a result is shown.
_MAX_DIGITS = 7
# The most rival solutions that are written out in the warning, and beside a value.
_MAX_IN_WARNING, _MAX_BESIDE_VALUE = 12, 2


def add_standard_errors(
    entries: dict[str, Any], problem: Problem, point: Floats, lengths: LengthUnit
) -> dict[str, Any]:
    """Return the entries of result.json, with standard errors and rivals if the study is a fit to data.

    A fit loses its `rounding` entry, since its values describe a measured sample and not a part to be made.
    """
    if not is_fit(problem):
        return entries
    if not problem.differentiable:
        note = (
            "The fitted values have no standard errors, and other values may fit as well: both checks need "
            "the solver's derivatives. Compare the `alternatives` in result.json."
        )
        return entries | {"advice": [*entries["advice"], note]}
    fit, rivals = estimate_uncertainty(problem, point), Rivals()
    if fit.degrees_of_freedom:
        known = [_point_of(problem, each["parameters"]) for each in entries.get("alternatives", [])]
        rivals = find_rivals(problem, point, fit, known)
    shown = _value_texts(problem, point, fit, lengths)
    others: list[dict[str, Any]] = [
        {
            "parameters": problem.parameters(each.point),
            "standard_errors": each.uncertainty.errors,
            "shown": _value_texts(problem, each.point, each.uncertainty, lengths),
            "residual_ratio": each.residual_ratio,
        }
        for each in rivals.solutions
    ]
    differs = [differing(problem, point, fit, each.point) for each in rivals.solutions]
    if rivals.rule_out_reported:
        differs = [
            flags | differing(problem, each.point, each.uncertainty, point)
            for flags, each in zip(differs, rivals.solutions, strict=True)
        ]
    ambiguous = {
        name: [other["shown"][name] for other, flags in zip(others, differs, strict=True) if flags[column]]
        for column, name in enumerate(problem.names)
        if any(flags[column] for flags in differs)
    }
    warnings = [_rivals_warning(list(ambiguous), shown, others, rivals)] if others else []
    return {key: value for key, value in entries.items() if key != "rounding"} | {
        "shown": shown | {name: _with_rivals(shown[name], texts) for name, texts in ambiguous.items()},
        "standard_errors": fit.errors,
        "fit": {
            "degrees_of_freedom": fit.degrees_of_freedom,
            "indistinct": fit.indistinct,
            "other_solutions": others,
            "ruled_out": rivals.rule_out_reported,
            "starts": rivals.starts,
        },
        "warnings": [*entries["warnings"], *warnings, *_shared_table_warnings(problem), *fit.warnings],
        "advice": [*entries["advice"], *_notes(fit, rivals)],
    }


def _shared_table_warnings(problem: Problem) -> list[str]:
    return [
        f"{goal.name}: one table is matched in several states, so the fit is a compromise between them and "
        "its ± does not hold; match each measurement in its own state"
        for goal in problem.objectives
        if isinstance(goal, MatchObjective) and len({goal.targets[s] for s in goal.spans}) < len(goal.spans)
    ]


def _point_of(problem: Problem, parameters: dict[str, Any]) -> Floats:
    """The inverse of `Problem.parameters`."""
    return np.array([v.entry(parameters[v.name]) for v in problem.space.variables], dtype=float)


def _with_rivals(text: str, others: list[str]) -> str:
    """A value followed by those that it has in other solutions, such as "4.544 ± 0.017 or 9.007 ± 0.012"."""
    others = list(dict.fromkeys(others))
    if len(others) > _MAX_BESIDE_VALUE:
        return f"{text} or {len(others)} other values"
    return " or ".join([text, *others])


def _rivals_warning(
    names: list[str], shown: dict[str, str], others: list[dict[str, Any]], rivals: Rivals
) -> str:
    """The warning that lists the solutions, by the variables `names` in which they differ."""

    def values(texts: dict[str, str]) -> str:
        listed = ", ".join(texts[name] for name in names)
        return f"({listed})" if len(names) > 1 else listed

    listed = " or ".join(values(other["shown"]) for other in others[:_MAX_IN_WARNING])
    if len(others) > _MAX_IN_WARNING:
        listed += f" or {len(others) - _MAX_IN_WARNING} more, which are under `fit` in result.json"
    if rivals.rule_out_reported:
        return (
            f"the search missed the best fit, and the data rule out the values shown: {join_names(names)} "
            f"should be {listed}; run again with a `start` there"
        )
    return (
        f"the fit is not unique: {join_names(names)} may be {values(shown)} or {listed}. These fit alike "
        f"within the noise ({CONFIDENCE:.0%} confidence), and each ± holds only for its own solution; narrow "
        "the ranges, or add other data, such as a phase or a wider band"
    )


def _notes(fit: FitUncertainty, rivals: Rivals) -> list[str]:
    """What ± means, and whether the search for other solutions was cut short."""
    notes = []
    if any(error is not None for error in fit.errors.values()):
        # The two-sided 95% quantile of Student's t distribution.
        quantile = stdtrit(max(fit.degrees_of_freedom, 1), 0.975)
        reach = f"95% is within {quantile:.3g} of those"
        if rivals.solutions:
            reach = "it is not the whole uncertainty, since there are other solutions"
        notes.append(
            f"± is one standard error, from the scatter of the data; {reach}. "
            "It takes the model and its fixed values as exact."
        )
    if fit.degrees_of_freedom and not rivals.is_thorough:
        effort = f"stopped after {rivals.starts} starts" if rivals.starts else "would take too long"
        notes.append(f"There may be solutions that are not named here, since the search for them {effort}.")
    return notes


def _value_texts(problem: Problem, point: Floats, fit: FitUncertainty, lengths: LengthUnit) -> dict[str, str]:
    texts = {}
    for variable, value in zip(problem.space.variables, point.tolist(), strict=True):
        if variable.is_smooth:
            texts[variable.name] = _value_text(variable, value, fit.errors[variable.name], lengths)
        else:
            texts[variable.name] = variable.format_value(value, lengths)
    return texts


def _value_text(variable: Variable, value: float, error: float | None, lengths: LengthUnit) -> str:
    """Such as "6.020 ± 0.012 mm": the error to two significant digits, and the value to the same place."""
    symbol, size = shown_unit(variable.dimension, lengths)
    if error is None:
        return f"{value / size:.3g} {symbol}".strip() + " (not determined)"
    value, error = value / size, error / size
    if error <= abs(value) * 10**-_MAX_DIGITS:
        return f"{value:.{_MAX_DIGITS}g} ± {error:.1g} {symbol}".strip()
    decimals = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:.{decimals}f} ± {error:.{decimals}f} {symbol}".strip()
