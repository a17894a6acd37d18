"""Study files, searches, tracking and results."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..objectives.errors import StudyError
    from .archive import load_result, upload
    from .assessment import evaluate
    from .comparison import compare
    from .devices import CommandDevice, PythonDevice
    from .examples import copy_example
    from .inputs.schema import study_schema
    from .result import Assessment, Result
    from .runner import resume, run
    from .search.ledger import Progress, RunError
    from .service.client import Client
    from .study import Study, load_study
    from .sweeps import SweepMap, sweep

__all__ = [
    "Assessment",
    "Client",
    "CommandDevice",
    "Progress",
    "PythonDevice",
    "Result",
    "RunError",
    "Study",
    "StudyError",
    "SweepMap",
    "compare",
    "copy_example",
    "evaluate",
    "load_result",
    "load_study",
    "resume",
    "run",
    "study_schema",
    "sweep",
    "upload",
]

# Imported on first use, so that `wavefit --help` and the helper processes start quickly.
_HOMES = {
    "..objectives.errors": ("StudyError",),
    ".archive": ("load_result", "upload"),
    ".assessment": ("evaluate",),
    ".comparison": ("compare",),
    ".devices": ("CommandDevice", "PythonDevice"),
    ".examples": ("copy_example",),
    ".inputs.schema": ("study_schema",),
    ".result": ("Assessment", "Result"),
    ".runner": ("resume", "run"),
    ".search.ledger": ("Progress", "RunError"),
    ".service.client": ("Client",),
    ".study": ("Study", "load_study"),
    ".sweeps": ("SweepMap", "sweep"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
