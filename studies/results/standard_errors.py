"""Adds standard errors to the result of a fit, and shows each value to the digits that the data support."""

import math
from typing import Any

from scipy.special import stdtrit

from ...forward.core.spec import Floats
from ...objectives.parsing.units import LengthUnit, customary_unit
from ...objectives.parsing.variables import Variable
from ...objectives.problem import Problem
from ...objectives.verification.standard_errors import estimate_uncertainty, is_fit

# The significant digits with which any other value of a result is shown.
_MAX_DIGITS = 7


def add_standard_errors(
    entries: dict[str, Any], problem: Problem, point: Floats, lengths: LengthUnit
) -> dict[str, Any]:
    """Return the entries of result.json, with standard errors added if the study is a fit to data.

    A fit loses its `rounding` entry, since its values describe a measured sample and not a part to be made.
    """
    if not is_fit(problem):
        return entries
    if not problem.differentiable:
        note = "The fitted values have no standard errors, since those need the solver's derivatives."
        return entries | {"advice": [*entries["advice"], note]}
    fit, notes = estimate_uncertainty(problem, point), []
    pairs = zip(problem.space.variables, point.tolist(), strict=True)
    shown = {
        variable.name: _value_text(variable, value, fit.errors[variable.name], lengths)
        for variable, value in pairs
        if variable.name in fit.errors
    }
    if any(error is not None for error in fit.errors.values()):
        # The two-sided 95% quantile of Student's t distribution.
        quantile = stdtrit(max(fit.degrees_of_freedom, 1), 0.975)
        notes.append(
            f"± is one standard error, from the scatter of the data; 95% is within {quantile:.3g} of those. "
            "It takes the model and its fixed values as exact."
        )
    return {key: value for key, value in entries.items() if key != "rounding"} | {
        "shown": entries["shown"] | shown,
        "standard_errors": fit.errors,
        "fit": {"degrees_of_freedom": fit.degrees_of_freedom, "indistinct": fit.indistinct},
        "warnings": [*entries["warnings"], *fit.warnings],
        "advice": [*entries["advice"], *notes],
    }


def _value_text(variable: Variable, value: float, error: float | None, lengths: LengthUnit) -> str:
    """Such as "6.020 ± 0.012 mm": the error to two significant digits, and the value to the same place."""
    symbol, size = customary_unit(variable.dimension, lengths)
    if error is None:
        return f"{value / size:.3g} {symbol}".strip() + " (not determined)"
    value, error = value / size, error / size
    if error <= abs(value) * 10**-_MAX_DIGITS:
        return f"{value:.{_MAX_DIGITS}g} ± {error:.1g} {symbol}".strip()
    decimals = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:.{decimals}f} ± {error:.{decimals}f} {symbol}".strip()
