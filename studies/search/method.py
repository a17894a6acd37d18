"""What a method supplies to the frame in `search`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module

from ...objectives.problem import Problem
from .evaluator import Evaluator
from .repair import Repair
from .stopping import StopReason
from .verifier import Verifier

_DEFAULT_SECONDS = 120
_REPAIRS = 6


@dataclass(frozen=True)
class Method:
    """`target` is the module:function in `methods` that searches a Ledger and returns why it stopped.

    `trials` is the default budget, for each variable if it `scales`.
    """

    name: str
    target: str = ""
    trials: int = 3000
    scales: bool = False
    argument: str | None = None
    continuous_only: bool = False

    def load(self, thorough: bool = False) -> Callable[[Evaluator], StopReason]:
        """`thorough` asks it to search on after a spec of limits alone is met, to collect other designs."""
        module, _, function = self.target.partition(":")
        search = getattr(import_module(f".methods.{module}", __package__), function)
        return partial(search, name=self.argument) if self.argument else search

    def default_trials(self, evaluator: Evaluator) -> float:
        problem, size = evaluator.problem, evaluator.space.size
        most = 100 + 100 * size if problem.traits.is_costly else max(_DEFAULT_SECONDS / problem.cost(), 100)
        return int(min(self.trials * (size if self.scales else 1), most))

    def share(self, problem: Problem) -> float:
        """Of the budget, for the search itself; the rest is held back for `finish`."""
        return 0.95 if any(goal.has_band() for goal in problem.limits) else 1.0

    def finish(self, verifier: Verifier, thorough: bool) -> None:
        Repair(verifier).run(_REPAIRS)
