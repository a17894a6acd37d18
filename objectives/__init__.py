"""Design variables and goals, and the `Problem` that turns them and a device into a function to optimise."""

from .errors import StudyError
from .goals.goal import GoalResult
from .goals.limit import Require
from .goals.match import Match
from .goals.objective import Maximize, Minimize
from .parsing.documents import Choices, LinearSweep, Normal, Range, TemperatureRange
from .problem import Problem
from .synthesis.outside import Candidate, Requirement, register_synthesis

__all__ = [
    "Candidate",
    "Choices",
    "GoalResult",
    "LinearSweep",
    "Match",
    "Maximize",
    "Minimize",
    "Normal",
    "Problem",
    "Range",
    "Require",
    "Requirement",
    "StudyError",
    "TemperatureRange",
    "register_synthesis",
]
