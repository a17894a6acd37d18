"""The `command` device: a program of the user's own, run once per trial in a scratch folder."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any, Literal, Self

import numpy as np
from annotated_types import MinLen
from pydantic import model_validator

from ....forward.core.errors import DeviceError, SolverError
from ....forward.core.spec import Array, Floats
from ....objectives.errors import StudyError, suggestion
from ....objectives.goals.measures import is_s_parameter
from ....objectives.parsing.units import read_unit
from ....objectives.secrets import masked
from ...inputs.text import MAX_DATA_BYTES, read_text
from ...inputs.touchstone import read_touchstone
from ...store.failed_trials import INPUT_FILE, LOG_FILE, keep
from ..processes import detached, end_orphans, end_tree
from .black_box import FAILED_FOLDER, BlackBox, as_outputs, network_outputs
from .solve_cache import Outputs

_PLACEHOLDER = re.compile(r"\{([^\W\d]\w*)(?::([^\s{}]+))?\}")
_LAST_CHARACTERS = 400


class CommandDevice(BlackBox):
    """Runs the argument list `command`, never through a shell, and reads the file `output` that it writes.

    The scratch folder holds inputs.json: the inputs in SI, and `frequency` in Hz. In an argument,
    {name} is an input in SI, {name:mm} the same in another unit, and {python} this interpreter.
    `output` is JSON or Touchstone, by its extension.
    """

    kind: Literal["command"] = "command"
    command: Annotated[tuple[str, ...], MinLen(1)]
    output: str = "result.json"

    @model_validator(mode="after")
    def _is_runnable(self) -> Self:
        # Read as Windows does, for which \x and C:x lead elsewhere too.
        if PureWindowsPath(self.output).anchor or ".." in PureWindowsPath(self.output).parts:
            raise DeviceError("the output must lie in the scratch folder; give a plain file name", "output")
        self._arguments()
        return self

    def time_limit(self) -> float | None:
        # The solve enforces the limit itself, so that the command's output is kept.
        return self.timeout and self.timeout + 20

    def _arguments(self) -> list[str]:
        values: dict[str, Any] = {"python": sys.executable, **self.inputs}

        def filled(match: re.Match[str]) -> str:
            name, symbol = match[1], match[2]
            if name not in values:
                raise DeviceError(f"{match[0]} names no input; {suggestion(name, values)}", "command")
            if symbol is None:
                return str(values[name])
            scale = read_unit(symbol)
            if scale is None or isinstance(values[name], str):
                raise DeviceError(f"cannot give {name} in {symbol!r}; use a unit such as mm", "command")
            return f"{values[name] / float(scale.factor):.15g}"

        # A doubled brace stands for a brace.
        pieces = [re.split(r"(\{\{|\}\})", argument) for argument in self.command]
        return [
            "".join(p[0] if p in ("{{", "}}") else _PLACEHOLDER.sub(filled, p) for p in parts)
            for parts in pieces
        ]

    def run_model(self, frequency: Floats) -> tuple[Outputs, dict[str, dict[str, Array]]]:
        with tempfile.TemporaryDirectory(prefix="wavefit-trial-", ignore_cleanup_errors=True) as name:
            scratch = Path(name)
            inputs = self.inputs | {"frequency": frequency.tolist()}
            (scratch / INPUT_FILE).write_text(json.dumps(inputs), encoding="utf-8")
            try:
                self._execute(scratch)
                return _read_output(scratch / self.output), {}
            except (SolverError, StudyError) as error:
                raise SolverError(f"{error}{_last_words(scratch)}{_kept(scratch)}") from None

    def _execute(self, scratch: Path) -> None:
        arguments, started = self._arguments(), time.time()
        # By itself Windows would look for NAME.exe only, where many solvers are NAME.bat.
        arguments[0] = os.path.abspath(found) if (found := shutil.which(arguments[0])) else arguments[0]
        with (scratch / LOG_FILE).open("wb") as log:
            try:
                process = subprocess.Popen(
                    arguments,
                    cwd=scratch,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    **detached(),
                )
            except (OSError, ValueError) as error:
                raise SolverError(f"cannot start {arguments[0]!r}: {error}") from None
            try:
                status = process.wait(self.timeout)
            except subprocess.TimeoutExpired:
                raise SolverError(
                    f"timed out: the command ran past its limit of {self.timeout:g} s"
                ) from None
            finally:
                if process.poll() is None:
                    end_tree(process.pid)
                    process.wait()
                end_orphans(process.pid, started)
        if status:
            raise SolverError(f"the command exited with status {status}")


def _read_output(path: Path) -> Outputs:
    if not path.is_file():
        raise SolverError(f"the command wrote no {path.name}")
    if path.suffix.lower() != ".json":
        data = read_touchstone(path)
        return network_outputs(data.frequency, data.s, data.reference)
    try:
        outputs = as_outputs(json.loads(read_text(path, MAX_DATA_BYTES).text))
    except (json.JSONDecodeError, RecursionError) as error:
        raise SolverError(f"{path.name} is not JSON: {error}") from None
    pairs = {
        name: v for name, v in outputs.items() if is_s_parameter(name) and v.ndim == 2 and v.shape[1] == 2
    }
    return outputs | {name: values @ np.array([1, 1j]) for name, values in pairs.items()}


def _last_words(scratch: Path) -> str:
    with (scratch / LOG_FILE).open("rb") as log:
        # Masked before it is cut, since the end of a URI is no longer known for one.
        log.seek(max(0, log.seek(0, 2) - 20 * _LAST_CHARACTERS))
        words = " ".join(masked(log.read().decode(errors="replace")).split())[-_LAST_CHARACTERS:]
    return f"; it printed: {words}" if words else ""


def _kept(scratch: Path) -> str:
    folder = FAILED_FOLDER.get()
    copy = keep(scratch, folder) if folder else None
    return f"; its files are kept in {copy}" if copy else ""
