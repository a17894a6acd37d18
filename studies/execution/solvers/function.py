"""The `python` device, which calls the user's own Python function for each solve."""

import hashlib
import importlib
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, reduce
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, Literal

from pydantic import field_validator
from pydantic.json_schema import SkipJsonSchema

from ....forward.core.errors import DeviceError, SolverError
from ....forward.core.spec import Floats
from ....objectives.secrets import mask_secrets
from .black_box import BlackBox
from .model_outputs import as_gradients, as_outputs
from .solve_cache import Gradients, Outputs


class PythonDevice(BlackBox):
    """Calls `function(**inputs)`, adding `frequency` (an array, in Hz) if it has such a parameter.

    `function` is a callable, `file.py:name` or `module:name`. It returns a mapping of measures, a
    scikit-rf Network, an S matrix as (frequency, port, port), or one number. With `gradient` it returns
    a pair: that result, and the derivatives as {measure: {input: derivative}}.

    `inputs` are numbers in SI units, or text. In a study, text with a unit is converted to SI. A solve that
    takes more than `timeout` seconds is a failed trial.
    """

    kind: Literal["python"] = "python"
    function: str | SkipJsonSchema[Callable[..., Any]]
    gradient: bool = False

    @field_validator("function")
    @classmethod
    def _check_function_name(cls, function: Any) -> Any:
        if isinstance(function, str):
            source, _, name = function.rpartition(":")
            if not source or not all(part.isidentifier() for part in name.split(".")):
                raise DeviceError(
                    f"cannot find a function in {function!r}; write file.py:name or module:name"
                )
        return function

    def has_derivatives(self) -> bool:
        return self.gradient

    def lives_in_caller(self) -> bool:
        return callable(self.function)

    def _callable(self) -> Callable[..., Any]:
        if callable(self.function):
            return self.function
        source, _, name = self.function.rpartition(":")
        module = _file_module(source, Path(source).stat().st_mtime_ns) if source.endswith(".py") else None
        return reduce(getattr, name.split("."), module or importlib.import_module(source))  # type: ignore[return-value]

    def warm_up(self) -> None:
        with suppress(Exception, SystemExit):
            self._callable()

    def takes_frequency(self) -> bool:
        try:
            return "frequency" in inspect.signature(self._callable()).parameters
        except ValueError:
            return False

    def run_model(self, frequency: Floats) -> tuple[Outputs, Gradients]:
        try:
            extra = {"frequency": frequency.copy()} if self.takes_frequency() else {}
            returned = self._callable()(**self.inputs, **extra)
        except (Exception, SystemExit) as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            place = (
                "" if frame.filename == __file__ else f" ({Path(frame.filename).name}, line {frame.lineno})"
            )
            raise SolverError(f"{type(error).__name__}: {mask_secrets(str(error))}{place}") from None
        if not self.gradient:
            return as_outputs(returned), {}
        if not isinstance(returned, tuple) or len(returned) != 2 or not isinstance(returned[1], Mapping):
            raise SolverError(
                "with `gradient`, return a pair: the measures, and {measure: {input: derivative}}"
            )
        values, derivatives = returned
        by_measure = derivatives if isinstance(values, Mapping) else {"value": derivatives}
        return as_outputs(values), as_gradients(by_measure)


class _SourceLoader(SourceFileLoader):
    """Ignores cached bytecode, which hides an edit that keeps the file's size and comes within a second."""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


@cache
def _file_module(path: str, modified: int) -> ModuleType:
    """Import a Python file. `modified` is part of the cache key, so a changed file is imported again."""
    name = "_wavefit_model_" + hashlib.sha256(path.encode()).hexdigest()[:12]
    spec = importlib.util.spec_from_file_location(name, path, loader=_SourceLoader(name, path))
    assert spec and spec.loader
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    # Like a script, the model may import the files beside it.
    if str(Path(path).parent) not in sys.path:
        sys.path.append(str(Path(path).parent))
    spec.loader.exec_module(module)
    return module
