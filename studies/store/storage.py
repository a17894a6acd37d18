"""A run's folder: its files, and how they are written so that a kill never leaves half of one."""

import json
import math
import os
import re
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ...objectives.errors import StudyError
from ...objectives.secrets import masked_value

FORMAT = 1
DEFAULT_OUT = "wavefit-runs"

RUN = "run.json"
STUDY = "study.yaml"
RESULT = "result.json"
RESPONSE = "response.json"
DESIGN = "design.yaml"
REPORT = "report.html"
TRIALS = "trials.csv"
FEEDBACK = "replay.bin"
SOLVES = "solves.bin"
UPLOAD = "tracking.json"
FAILURE = "failure.txt"
FAILED_TRIALS = "failed"
RUN_LOCK = ".running.lock"

# Windows neither replaces nor deletes a file that is open, nor opens one that is being replaced. A status
# poll or a virus scanner lets go within this time; a spreadsheet does not.
_PATIENCE_SECONDS = 3.0
_held: ContextVar[list[str] | None] = ContextVar("held", default=None)

T = TypeVar("T")


def jsonable(value: Any, keep_secrets: bool = False) -> Any:
    """Plain JSON: a complex number becomes [re, im], what is not finite null, and a URI loses its secrets."""
    if isinstance(value, np.ndarray | np.generic):
        if np.iscomplexobj(value):
            value = np.stack([value.real, value.imag], axis=-1)
        if value.dtype.kind == "f" and not np.isfinite(value).all():
            value = np.where(np.isfinite(value), value, None)  # type: ignore[call-overload]
        return value.tolist()
    if is_dataclass(value) and not isinstance(value, type):
        return jsonable(asdict(value), keep_secrets)
    if isinstance(value, Mapping):
        return {str(key): jsonable(item, keep_secrets) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item, keep_secrets) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, int):
        return value
    return str(value) if keep_secrets else masked_value(str(value))


def patiently(action: Callable[[], T]) -> T:
    """Repeat an action on a file for as long as another process may briefly hold it."""
    deadline, pause = time.monotonic() + _PATIENCE_SECONDS, 0.002
    while time.monotonic() < deadline:
        with suppress(PermissionError):
            return action()
        time.sleep(pause)
        pause = min(2 * pause, 0.05)
    return action()


def remove(path: Path) -> None:
    patiently(lambda: path.unlink(missing_ok=True))


@contextmanager
def passing_over_held_files() -> Iterator[list[str]]:
    """Inside, a file that another program holds is left as it is, and its name is added to the list."""
    names: list[str] = []
    token = _held.set(names)
    try:
        yield names
    finally:
        _held.reset(token)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that takes the place of `path` once it is written, if it is."""
    temporary = path.with_name(f".{uuid.uuid4().hex[:8]}.{path.name}")
    try:
        yield temporary
        try:
            if temporary.exists():
                patiently(lambda: os.replace(temporary, path))
        except PermissionError as error:
            if (names := _held.get()) is None:
                reason = f"cannot replace {path}, which may be open in another program"
                raise PermissionError(error.errno, reason) from None
            names.append(path.name)
    finally:
        with suppress(PermissionError):
            remove(temporary)


def write_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding=encoding, errors="replace", newline="")


def write_json(path: Path, content: Mapping[str, Any], indent: int | None = 1) -> None:
    write_text(path, json.dumps(jsonable({"format": FORMAT, **content}), indent=indent) + "\n")


def write_record(folder: Path, record: Mapping[str, Any]) -> None:
    """run.json alone keeps secrets, which resuming needs. If it has any, only its owner may read it."""
    content = {"format": FORMAT, **record}
    whole = jsonable(content, keep_secrets=True)
    with replacing(folder / RUN) as temporary:
        temporary.touch(0o666 if whole == jsonable(content) else 0o600)
        temporary.write_text(json.dumps(whole, indent=1) + "\n", encoding="utf-8", newline="")


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(patiently(lambda: path.read_text(encoding="utf-8")))
        version = content["format"]
    except (FileNotFoundError, NotADirectoryError):
        raise StudyError(
            f"there is no {path.name} here; give the folder of a run", file=str(path.parent)
        ) from None
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise StudyError(f"cannot read it ({error}); restore it from a copy", file=str(path)) from None
    if not isinstance(version, int) or version > FORMAT:
        raise StudyError(
            f"a later wavefit wrote this, in format {version}; upgrade to open it", file=str(path)
        )
    return content


def status_of(folder: Path) -> str | None:
    """None while the run has no result."""
    return read_json(folder / RESULT)["status"] if (folder / RESULT).exists() else None


def new_folder(out: Path, name: str) -> Path:
    slug = re.sub(r"[^a-z0-9]+", "-", name.lower())[:40].strip("-") or "study"
    folder = out / f"{time.strftime('%Y%m%d-%H%M%S')}-{slug}-{uuid.uuid4().hex[:6]}"
    folder.mkdir(parents=True)
    return folder
