"""The `command` device, which runs the user's own program once per solve in a scratch folder."""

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

from ....forward.core.arguments import Accepts
from ....forward.core.errors import DeviceError, SolverError
from ....forward.core.spec import Floats
from ....forward.network.ports import port_pair
from ....objectives.errors import StudyError, suggestion
from ....objectives.parsing.units import read_unit
from ....objectives.secrets import mask_secrets
from ...inputs.text import MAX_DATA_BYTES, read_text
from ...inputs.touchstone import read_touchstone
from ...store.failed_trials import INPUT_FILE, LOG_FILE, keep_files
from ..processes import detach_options, end_orphans, end_tree
from .black_box import FAILED_FOLDER, BlackBox
from .model_outputs import as_outputs, named_arrays, network_outputs
from .solve_cache import Gradients, Outputs

_PLACEHOLDER = re.compile(r"\{([^\W\d]\w*)(?::([^\s{}]+))?\}")
# A failure's message quotes this much of the end of the command's log.
_QUOTED_CHARACTERS = 400


class CommandDevice(BlackBox):
    """Runs the argument list `command`, never through a shell, and reads the file `output` that it writes.

    The scratch folder holds inputs.json: the inputs in SI, and `frequency` in Hz. In an argument,
    {name} is an input in SI, {name:mm} the same in another unit, and {python} this interpreter.
    `output` is JSON or Touchstone, by its extension.

    `inputs` are numbers in SI units, or text. In a study, text with a unit is converted to SI. A solve that
    takes more than `timeout` seconds is a failed trial.
    """

    kind: Literal["command"] = "command"
    command: Annotated[Accepts[tuple[str, ...], list[str]], MinLen(1)]
    output: str = "result.json"

    @model_validator(mode="after")
    def _check_command(self) -> Self:
        # Windows' rules are the stricter ones: there \x and C:x also lead out of the folder.
        if PureWindowsPath(self.output).anchor or ".." in PureWindowsPath(self.output).parts:
            raise DeviceError("the output must lie in the scratch folder; give a plain file name", "output")
        self._arguments()
        return self

    def time_limit(self) -> float | None:
        # `_execute` enforces `timeout` itself and keeps the log, so the worker's limit must come later.
        return self.timeout and self.timeout + 20

    def _arguments(self) -> list[str]:
        """Return the command's arguments with their placeholders filled in."""
        values: dict[str, Any] = {"python": sys.executable, **self.inputs}

        def substitute(match: re.Match[str]) -> str:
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
            "".join(p[0] if p in ("{{", "}}") else _PLACEHOLDER.sub(substitute, p) for p in parts)
            for parts in pieces
        ]

    def run_model(self, frequency: Floats) -> tuple[Outputs, Gradients]:
        with tempfile.TemporaryDirectory(prefix="wavefit-trial-", ignore_cleanup_errors=True) as name:
            scratch = Path(name)
            inputs = self.inputs | {"frequency": frequency.tolist()}
            (scratch / INPUT_FILE).write_text(json.dumps(inputs), encoding="utf-8")
            try:
                self._execute(scratch)
                return _read_output(scratch / self.output), {}
            except (SolverError, StudyError) as error:
                message, folder = f"{error}{_quote_log(scratch)}", FAILED_FOLDER.get()
                if folder and (copy := keep_files(scratch, folder)):
                    message += f"; its files are kept in {copy}"
                raise SolverError(message) from None

    def _execute(self, scratch: Path) -> None:
        """Run the command, then kill any process that it left. Raises SolverError on failure or timeout."""
        arguments, started = self._arguments(), time.time()
        # Windows would look only for NAME.exe, but many solvers are started by NAME.bat.
        if program := shutil.which(arguments[0]):
            arguments[0] = os.path.abspath(program)
        with (scratch / LOG_FILE).open("wb") as log:
            try:
                process = subprocess.Popen(
                    arguments,
                    cwd=scratch,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    **detach_options(),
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
    """Read a Touchstone or JSON output file. In JSON, a complex value of S is a pair [re, im]."""
    if not path.is_file():
        raise SolverError(f"the command wrote no {path.name}")
    if path.suffix.lower() != ".json":
        data = read_touchstone(path)
        return network_outputs(data.frequency, data.s, data.reference)
    try:
        arrays = named_arrays(json.loads(read_text(path, MAX_DATA_BYTES).text))
    except (json.JSONDecodeError, RecursionError) as error:
        raise SolverError(f"{path.name} is not JSON: {error}") from None
    for name, array in arrays.items():
        is_wave = array.ndim == 2 and port_pair(name.lower())
        if (is_wave or (array.ndim == 4 and name == "s")) and array.shape[-1] == 2:
            arrays[name] = array @ np.array([1, 1j])
    return as_outputs(arrays)


def _quote_log(scratch: Path) -> str:
    """Return the end of the command's log as a clause for an error message, or "" if the log is empty."""
    with (scratch / LOG_FILE).open("rb") as log:
        # Mask a longer piece and then cut it, because a URI that lacks its start would not be recognised.
        log.seek(max(0, log.seek(0, 2) - 20 * _QUOTED_CHARACTERS))
        tail = " ".join(mask_secrets(log.read().decode(errors="replace")).split())[-_QUOTED_CHARACTERS:]
    return f"; it printed: {tail}" if tail else ""
