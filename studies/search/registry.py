"""Lists the search methods, and finds one by the name that the user gave."""

import re

from ...objectives.errors import StudyError, short_repr, suggestion
from ...objectives.parsing.units import LENGTH
from ...objectives.problem import Problem
from .auto.method import Auto
from .method import Method

_WHERE = ("search", "method")

METHODS = {
    method.name: method
    for method in (
        Auto(),
        Method("coordinate-descent", "simple_methods:coordinate_descent"),
        Method("random", "simple_methods:random_search"),
        Method("scipy:l-bfgs-b", "scipy_methods:l_bfgs_b", 1000, continuous_only=True),
        Method("scipy:slsqp", "scipy_methods:slsqp", 1000, continuous_only=True),
        Method("scipy:nelder-mead", "scipy_methods:nelder_mead"),
        Method(
            "scipy:differential-evolution", "scipy_methods:differential_evolution", 3000, per_variable=True
        ),
        Method("scipy:dual-annealing", "scipy_methods:dual_annealing"),
        *(
            Method(f"optuna:{name}", "optuna_methods:search", 500 if name == "tpe" else 1500, argument=name)
            for name in ("tpe", "cma-es", "nsga-ii", "random", "qmc")
        ),
    )
}


def _normalise(name: str) -> str:
    return re.sub(r"[\s_\-–]", "", name.lower())


_BY_SPELLING = {_normalise(name): method for name, method in METHODS.items()} | {
    "scipy:de": METHODS["scipy:differential-evolution"],
    "optuna:nsga2": METHODS["optuna:nsga-ii"],
}


def find_method(name: str, problem: Problem) -> Method:
    """The named method, checked against the problem. Case, hyphens and underscores do not matter."""
    library, _, optimiser = name.strip().partition(":")
    if library.lower() == "nevergrad":
        from .methods.nevergrad_methods import registry

        names = registry()
        # Some of Nevergrad's names differ only in case, so an exact match comes first.
        matches = (
            known for known in [optimiser, *names] if known in names and known.lower() == optimiser.lower()
        )
        if (found := next(matches, None)) is None:
            raise StudyError(
                f"Nevergrad has no optimiser {short_repr(optimiser)}; {suggestion(optimiser, names)}", _WHERE
            )
        return Method(f"nevergrad:{found}", "nevergrad_methods:search", argument=found)
    method = _BY_SPELLING.get(_normalise(name))
    if method is None:
        raise StudyError(
            f"unknown method {short_repr(name)}; {suggestion(name, [*METHODS, 'nevergrad:NGOpt'])}", _WHERE
        )
    # The steps of a `resolution` are so fine that a gradient method can round to them at its end.
    discrete = [
        variable.name
        for variable in problem.space.variables
        if variable.levels and not (variable.step == problem.resolution and variable.dimension == LENGTH)
    ]
    if method.continuous_only and discrete:
        raise StudyError(
            f"{method.name} follows gradients, so it cannot take stepped or choices variables "
            f"({', '.join(discrete)}); use auto or scipy:differential-evolution",
            _WHERE,
        )
    return method
