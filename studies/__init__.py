"""Study files, searches, tracking and results."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..objectives.errors import StudyError
    from .errors import RunError
    from .execution.solvers import CommandDevice, PythonDevice
    from .operations.archive import load_result, upload
    from .operations.compare import compare
    from .operations.evaluate import evaluate
    from .operations.examples import copy_example
    from .operations.run import resume, run
    from .operations.schema import study_schema
    from .operations.sweep import SweepMap, sweep
    from .results.result import Assessment, Result
    from .search.progress import Progress
    from .service.client import Client
    from .study import Study, load_study

__all__ = [
    "Assessment", "Client", "CommandDevice", "Progress", "PythonDevice", "Result", "RunError", "Study",
    "StudyError", "SweepMap", "compare", "copy_example", "evaluate", "load_result", "load_study", "resume",
    "run", "study_schema", "sweep", "upload",
]  # fmt: skip

# Imported on first use, so that `wavefit --help` and the helper processes start quickly.
_HOMES = {
    "..objectives.errors": ("StudyError",),
    ".errors": ("RunError",),
    ".execution.solvers": ("CommandDevice", "PythonDevice"),
    ".operations.archive": ("load_result", "upload"),
    ".operations.compare": ("compare",),
    ".operations.evaluate": ("evaluate",),
    ".operations.examples": ("copy_example",),
    ".operations.run": ("resume", "run"),
    ".operations.schema": ("study_schema",),
    ".operations.sweep": ("SweepMap", "sweep"),
    ".results.result": ("Assessment", "Result"),
    ".search.progress": ("Progress",),
    ".service.client": ("Client",),
    ".study": ("Study", "load_study"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
