"""Names the files in a run's folder, and reads and writes them.

Every write goes to a temporary file that is then renamed, so a kill never leaves half a file. Every JSON file
carries a `format` number, and files of a later format are refused.
"""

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
from ...objectives.secrets import mask_value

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
DIAGNOSIS = "diagnosis.json"
FIT = "fit.json"
TARGET_MATRIX = "target_matrix.json"
FAILED_TRIALS = "failed"
RUN_LOCK = ".running.lock"
# These are neither uploaded nor served. They are for wavefit's own use, and run.json may hold passwords.
PRIVATE_FILES = (RUN, UPLOAD, FEEDBACK, SOLVES)

# Windows cannot replace or delete a file that is open, nor open one that is being replaced. A status poll
# or a virus scanner releases the file within this time; a spreadsheet does not.
_LOCK_RETRY_SECONDS = 3.0
_skipped_files: ContextVar[list[str] | None] = ContextVar("skipped_files", default=None)

T = TypeVar("T")


def jsonable(value: Any, keep_secrets: bool = False) -> Any:
    """Convert a value to plain JSON types.

    A NumPy complex number becomes [re, im], NaN and infinity become None, and the secrets in URIs are masked
    unless `keep_secrets` is set.
    """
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
    return str(value) if keep_secrets else mask_value(str(value))


def retry_if_locked(action: Callable[[], T]) -> T:
    """Run a file operation, and retry for a few seconds while another process has the file locked."""
    deadline, pause = time.monotonic() + _LOCK_RETRY_SECONDS, 0.002
    while time.monotonic() < deadline:
        with suppress(PermissionError):
            return action()
        time.sleep(pause)
        pause = min(2 * pause, 0.05)
    return action()


def remove(path: Path) -> None:
    retry_if_locked(lambda: path.unlink(missing_ok=True))


@contextmanager
def skipping_locked_files() -> Iterator[list[str]]:
    """Within this context, `atomic_write` skips a file that another program has locked, and does not raise.

    The yielded list collects the names of the skipped files.
    """
    names: list[str] = []
    token = _skipped_files.set(names)
    try:
        yield names
    finally:
        _skipped_files.reset(token)


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a temporary path. If the caller writes to it, it then replaces `path` atomically."""
    temporary = path.with_name(f".{uuid.uuid4().hex[:8]}.{path.name}")
    try:
        yield temporary
        try:
            if temporary.exists():
                retry_if_locked(lambda: os.replace(temporary, path))
        except PermissionError as error:
            if (names := _skipped_files.get()) is None:
                reason = f"cannot replace {path}, which may be open in another program"
                raise PermissionError(error.errno, reason) from None
            names.append(path.name)
    finally:
        with suppress(PermissionError):
            remove(temporary)


def write_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    with atomic_write(path) as temporary:
        temporary.write_text(text, encoding=encoding, errors="replace", newline="")


def write_json(path: Path, content: Mapping[str, Any], indent: int | None = 1) -> None:
    write_text(path, json.dumps(jsonable({"format": FORMAT, **content}), indent=indent) + "\n")


def write_run_record(folder: Path, record: Mapping[str, Any]) -> None:
    """Write `run.json`, the only file that keeps secrets, because resuming needs them.

    If the record holds a secret, only the file's owner may read it. Windows ignores that mode, and gives the
    file the permissions of its folder.
    """
    content = {"format": FORMAT, **record}
    with_secrets = jsonable(content, keep_secrets=True)
    with atomic_write(folder / RUN) as temporary:
        temporary.touch(0o666 if with_secrets == jsonable(content) else 0o600)
        temporary.write_text(json.dumps(with_secrets, indent=1) + "\n", encoding="utf-8", newline="")


def read_json(path: Path) -> dict[str, Any]:
    """Read one of wavefit's JSON files. Raises StudyError if it is absent, damaged or of a later format."""
    try:
        content = json.loads(retry_if_locked(lambda: path.read_text(encoding="utf-8")))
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


def require_design_run(folder: Path) -> None:
    """Raise StudyError if the folder is that of a diagnosis, which has no design to resume or to export."""
    if (folder / DIAGNOSIS).exists():
        raise StudyError(
            "this is a diagnosis; give the folder of the run that made the design", file=str(folder)
        )


def status_of(folder: Path) -> str | None:
    """Return the status in the run's result, or None if it has no result yet."""
    require_design_run(folder)
    return read_json(folder / RESULT)["status"] if (folder / RESULT).exists() else None


def new_folder(out: Path, name: str) -> Path:
    """Create a run's folder in `out`, named by the time, the study's name and a random suffix."""
    slug = re.sub(r"[^a-z0-9]+", "-", name.lower())[:40].strip("-") or "study"
    folder = out / f"{time.strftime('%Y%m%d-%H%M%S')}-{slug}-{uuid.uuid4().hex[:6]}"
    folder.mkdir(parents=True)
    return folder
