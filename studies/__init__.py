"""The Python interface of wavefit: read a study, run or evaluate it, and work with the result.

Start with `run`, `evaluate` and `load_study`. The sub-packages read the inputs, search, track the trials,
and write the outputs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..objectives.errors import StudyError
    from .errors import RunError
    from .execution.solvers import CommandDevice, PythonDevice
    from .inputs.settings import SearchOptions, TrackingOptions, YieldOptions
    from .operations.archive import load_result, upload
    from .operations.compare import compare
    from .operations.diagnose import diagnose
    from .operations.evaluate import evaluate
    from .operations.examples import copy_example
    from .operations.run import resume, run
    from .operations.schema import study_schema
    from .operations.sweep import SweepMap, sweep
    from .results.diagnosis import Diagnosis
    from .results.entries import Alternative, Sensitivity, Yield
    from .results.result import Assessment, Result
    from .search.progress import Progress
    from .service.client import Client
    from .study import Study, load_study

__all__ = [
    "Alternative", "Assessment", "Client", "CommandDevice", "Diagnosis", "Progress", "PythonDevice", "Result",
    "RunError", "SearchOptions", "Sensitivity", "Study", "StudyError", "SweepMap", "TrackingOptions", "Yield",
    "YieldOptions", "compare", "copy_example", "diagnose", "evaluate", "load_result", "load_study", "resume",
    "run", "study_schema", "sweep", "upload",
]  # fmt: skip

# Each name is imported on first use, so that `wavefit --help` and worker processes start quickly. Type
# checkers and editors cannot follow that, which is why the imports and `__all__` above are spelt out too.
_NAMES_BY_MODULE = {
    "..objectives.errors": ("StudyError",),
    ".errors": ("RunError",),
    ".execution.solvers": ("CommandDevice", "PythonDevice"),
    ".inputs.settings": ("SearchOptions", "TrackingOptions", "YieldOptions"),
    ".operations.archive": ("load_result", "upload"),
    ".operations.compare": ("compare",),
    ".operations.diagnose": ("diagnose",),
    ".operations.evaluate": ("evaluate",),
    ".operations.examples": ("copy_example",),
    ".operations.run": ("resume", "run"),
    ".operations.schema": ("study_schema",),
    ".operations.sweep": ("SweepMap", "sweep"),
    ".results.diagnosis": ("Diagnosis",),
    ".results.entries": ("Alternative", "Sensitivity", "Yield"),
    ".results.result": ("Assessment", "Result"),
    ".search.progress": ("Progress",),
    ".service.client": ("Client",),
    ".study": ("Study", "load_study"),
}

# A type checker that saw this would accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                return getattr(import_module(module, __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
