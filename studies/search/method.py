"""The interface of a search method, and its defaults. `phases` calls it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module

from ...objectives.problem import Problem
from .evaluator import Evaluator
from .repair import Repair
from .stopping import StopReason
from .verifier import Verifier

# A default budget is cut to the trials that are estimated to take this long.
_DEFAULT_SECONDS = 120
_MAX_REPAIRS = 6
# The search's share of the budget if a limit holds over a band. The rest pays for repairs.
_SEARCH_SHARE = 0.95


@dataclass(frozen=True)
class Method:
    """A method from `methods`, which is imported only when it is used.

    target: the "module:function" that searches with an Evaluator and returns why it stopped.
    trials: the default budget, which counts for each variable if `per_variable` is set.
    argument: the name of a library's optimiser, if the function serves several.
    continuous_only: whether the method refuses steps and choices.
    """

    name: str
    target: str = ""
    trials: int = 3000
    per_variable: bool = False
    argument: str | None = None
    continuous_only: bool = False

    def load(self, thorough: bool = False) -> Callable[[Evaluator], StopReason]:
        """Return the search function.

        A `thorough` search goes on after a study without objectives is met, to collect designs among which
        the yield can be maximised.
        """
        module, _, function = self.target.partition(":")
        search = getattr(import_module(f".methods.{module}", __package__), function)
        return partial(search, name=self.argument) if self.argument else search

    def default_trials(self, evaluator: Evaluator) -> float:
        problem, size = evaluator.problem, evaluator.space.size
        ceiling = (
            100 + 100 * size if problem.traits.is_costly else max(_DEFAULT_SECONDS / problem.cost(), 100)
        )
        return int(min(self.trials * (size if self.per_variable else 1), ceiling))

    def share(self, problem: Problem) -> float:
        """The share of the budget that the search may spend. The rest is held back for `finish`."""
        return _SEARCH_SHARE if any(goal.has_band() for goal in problem.limits) else 1.0

    def finish(self, verifier: Verifier, thorough: bool) -> None:
        """Improve the best design after the search. By default, repair it if verification refutes it."""
        Repair(verifier).run(_MAX_REPAIRS)
