"""A fit's values as a result gives them: to the digits that the data support, with their standard errors."""

import math
from typing import Any

from scipy.special import stdtrit

from ...forward.core.spec import Floats
from ...objectives.parsing.units import LengthUnit, customary
from ...objectives.parsing.variables import Variable
from ...objectives.problem import Problem
from ...objectives.verification.fit import fit_of, is_fit

# No more than any other value is shown with.
_MOST_DIGITS = 7


def with_fit(entries: dict[str, Any], problem: Problem, point: Floats, lengths: LengthUnit) -> dict[str, Any]:
    """The entries of result.json, with the standard errors if the study is a fit."""
    if not is_fit(problem):
        return entries
    if not problem.differentiable:
        note = "The fitted values have no standard errors, since those need the solver's derivatives."
        return entries | {"advice": [*entries["advice"], note]}
    fit, notes = fit_of(problem, point), []
    pairs = zip(problem.space.variables, point.tolist(), strict=True)
    shown = {
        v.name: _shown(v, value, fit.errors[v.name], lengths) for v, value in pairs if v.name in fit.errors
    }
    if any(error is not None for error in fit.errors.values()):
        reach = stdtrit(max(fit.degrees_of_freedom, 1), 0.975)
        notes.append(
            f"± is one standard error, from the scatter of the data; 95% is within {reach:.3g} of those. "
            "It takes the model and its fixed values as exact."
        )
    return {key: value for key, value in entries.items() if key != "rounding"} | {
        "shown": entries["shown"] | shown,
        "standard_errors": fit.errors,
        "fit": {"degrees_of_freedom": fit.degrees_of_freedom, "indistinct": fit.indistinct},
        "warnings": [*entries["warnings"], *fit.warnings],
        "advice": [*entries["advice"], *notes],
    }


def _shown(variable: Variable, value: float, error: float | None, lengths: LengthUnit) -> str:
    symbol, size = customary(variable.dimension, lengths)
    if error is None:
        return f"{value / size:.3g} {symbol}".strip() + " (not determined)"
    value, error = value / size, error / size
    if error <= abs(value) * 10**-_MOST_DIGITS:
        return f"{value:.{_MOST_DIGITS}g} ± {error:.1g} {symbol}".strip()
    decimals = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:.{decimals}f} ± {error:.{decimals}f} {symbol}".strip()
