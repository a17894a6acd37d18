"""What a run raises, beside the StudyError of bad input."""


class RunError(RuntimeError):
    """A run could not go on. What it recorded is kept, and `resume` continues it."""
