"""Why a search stops: a cause for the program to act on, and a sentence for the user."""

from collections.abc import Mapping
from enum import StrEnum
from typing import Any, NamedTuple


class StopCause(StrEnum):
    TRIAL_LIMIT = "trial_limit"
    TIME_LIMIT = "time_limit"
    LIMITS_MET = "limits_met"
    INTERRUPTED = "interrupted"
    FINISHED = "finished"  # The method ended by its own test, such as convergence.


class StopReason(NamedTuple):
    """result.json stores these two as `stop_reason` and `stop_cause`."""

    text: str
    cause: StopCause = StopCause.FINISHED


SPENT = StopReason("the budget of trials was spent", StopCause.TRIAL_LIMIT)
TIMED_OUT = StopReason("the time limit was reached", StopCause.TIME_LIMIT)
MET = StopReason("every limit is met", StopCause.LIMITS_MET)
INTERRUPTED = StopReason("it was interrupted", StopCause.INTERRUPTED)

# A design that has this share of the target margin should still meet its limits on a finer grid.
ENOUGH_MARGIN = 0.2


def met_reason(excess: float) -> StopReason:
    """The reason for a search that has met every limit. `excess` is that of the design's Rank."""
    return MET._replace(text=f"{MET.text} with margin") if excess <= -ENOUGH_MARGIN else MET


def agreement_reason(is_agreed: bool, agreeing: int, searches: int) -> StopReason:
    """The reason for ending a series of independent searches, of which `agreeing` reached the best value."""
    if is_agreed:
        return StopReason(f"{agreeing} independent searches ended on the same best value")
    return StopReason(
        f"the usual effort was spent, and {agreeing} of {searches} independent searches "
        "reached the best value"
    )


class Stop(Exception):
    """Ends a search from inside an optimiser's loop."""

    def __init__(self, reason: StopReason) -> None:
        super().__init__(reason)
        self.reason = reason


def stored_stop_cause(result: Mapping[str, Any]) -> StopCause:
    """The cause in a result.json. Version 0.1 stored only the sentence, which then has to serve."""
    if "stop_cause" in result:
        return StopCause(result["stop_cause"])
    text, known = result.get("stop_reason", ""), (SPENT, TIMED_OUT, MET, INTERRUPTED)
    return next((reason.cause for reason in known if text.startswith(reason.text)), StopCause.FINISHED)
