"""Why a design could not be solved: a message for the user, and a cause for the program."""

from enum import StrEnum


class FailureCause(StrEnum):
    """The kind of a failure, which decides whether `resume` tries the trial again."""

    SOLVER = "solver"  # The solver raised an error.
    PROCESS = "process"  # Its process died, timed out or was stopped, which need not happen again.
    NOT_FINITE = "not_finite"  # It returned NaN or infinity, and would do so again.


class Failure(str):
    """A failure message that carries its cause. A plain `str` stands for FailureCause.SOLVER."""

    cause = FailureCause.SOLVER

    @classmethod
    def of(cls, cause: FailureCause, message: str) -> "Failure":
        failure = cls(message)
        failure.cause = cause
        return failure
