"""A run's folder: its files, and how they are written so that a kill never leaves half of one."""

import json
import math
import os
import re
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...objectives.errors import StudyError

FORMAT = 1
DEFAULT_OUT = "wavefit-runs"

RUN = "run.json"
STUDY = "study.yaml"
RESULT = "result.json"
RESPONSE = "response.json"
DESIGN = "design.yaml"
REPORT = "report.html"
FEEDBACK = "replay.bin"
UPLOAD = "tracking.json"
FAILURE = "failure.txt"
FAILED_TRIALS = "failed"
RUN_LOCK = ".running.lock"


def jsonable(value: Any) -> Any:
    """Plain JSON: a complex number becomes [re, im], and what is not finite becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        if np.iscomplexobj(value):
            value = np.stack([value.real, value.imag], axis=-1)
        if value.dtype.kind == "f" and not np.isfinite(value).all():
            value = np.where(np.isfinite(value), value, None)  # type: ignore[call-overload]
        return value.tolist()
    if is_dataclass(value) and not isinstance(value, type):
        return jsonable(asdict(value))
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that takes the place of `path` once it is written."""
    temporary = path.with_name(f".{uuid.uuid4().hex[:8]}.{path.name}")
    try:
        yield temporary
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding=encoding, errors="replace", newline="")


def write_json(path: Path, content: Mapping[str, Any], indent: int | None = 1) -> None:
    write_text(path, json.dumps(jsonable({"format": FORMAT, **content}), indent=indent) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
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


def without_passwords(text: str) -> str:
    return re.sub(r"(\w://[^\s/:@]*):[^\s/]*@", r"\1:***@", text)
