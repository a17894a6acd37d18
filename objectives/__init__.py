"""Variables, measures and goals, which bind a device into one Problem."""

from .documents import Choices, Match, Maximize, Minimize, Range, Require
from .errors import StudyError
from .problem import Problem
from .verification import GoalResult

__all__ = [
    "Choices",
    "GoalResult",
    "Match",
    "Maximize",
    "Minimize",
    "Problem",
    "Range",
    "Require",
    "StudyError",
]
