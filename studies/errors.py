"""What a run raises, beside the StudyError of bad input."""

from ..objectives.secrets import masked


class RunError(RuntimeError):
    """A run could not go on. What it recorded is kept, and `resume` continues it."""

    def __init__(self, message: str = "") -> None:
        super().__init__(masked(message))
