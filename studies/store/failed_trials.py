"""Keeps the scratch files of a `command` device's failed trials in the run's `failed/` folder.

A field solver can leave gigabytes in each scratch folder, so the number and size of the copies are limited.
"""

import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ...objectives.secrets import mask_secrets
from .redaction import masked_yaml

INPUT_FILE, LOG_FILE, LEFT_OUT_FILE = "inputs.json", "output.log", "left-out.txt"
_MB = 2**20
_MAX_FOLDERS = 100
_LOG_TAIL_BYTES = _MB // 4  # The cause of a failure is usually at the end of the log.
_MAX_FOLDER_BYTES, _MAX_TOTAL_BYTES = 16 * _MB, 64 * _MB
_MAX_FILES = 200  # per trial
_MAX_UPLOAD_BYTES = 10 * _MB


def _files_by_priority(folder: Path) -> list[tuple[int, Path]]:
    """List (size, path): logs first, then inputs, then the rest by ascending size. Links are skipped."""
    found = []
    for parent, _, names in os.walk(folder):
        for path in (Path(parent, name) for name in names):
            with suppress(OSError):
                if path.is_file() and not path.is_symlink():
                    found.append((path.stat().st_size, path))
    return sorted(found, key=lambda each: (each[1].name != LOG_FILE, each[1].name != INPUT_FILE, each))


def _log_tail(log: Path) -> bytes:
    with log.open("rb") as file:
        start = file.seek(max(0, file.seek(0, os.SEEK_END) - _LOG_TAIL_BYTES))
        data = file.read()
    return b"[...]\n" + data[data.find(b"\n") + 1 :] if start else data


def keep_files(scratch: Path, folder: Path) -> Path | None:
    """Copy a failed trial's log, and as many of its other files as fit, into a new subfolder of `folder`.

    Returns the subfolder, or None if nothing is kept. Files that were not copied are listed in
    `left-out.txt`.
    """
    if len(list(folder.glob("*"))) >= _MAX_FOLDERS:
        return None
    bytes_left = min(
        _MAX_FOLDER_BYTES, _MAX_TOTAL_BYTES - sum(size for size, _ in _files_by_priority(folder))
    )
    copy, left_out = folder / scratch.name, []
    try:
        copy.mkdir(parents=True)
        for index, (size, path) in enumerate(_files_by_priority(scratch)):
            name = path.relative_to(scratch)
            if name == Path(LOG_FILE):
                (copy / name).write_bytes(_log_tail(path))
            elif size > bytes_left or index > _MAX_FILES or not _try_copy(path, copy / name):
                left_out.append(f"{name}: {size:,} bytes\n")
            else:
                bytes_left -= size
        if left_out:
            (copy / LEFT_OUT_FILE).write_text("".join(left_out[-_MAX_FILES:]), "utf-8", "replace")
    except OSError:
        return None
    return copy


def _try_copy(source: Path, target: Path) -> bool:
    """Return whether the copy succeeded. On Windows, the solver's licence service may still lock a file."""
    with suppress(OSError):
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(source, target)
        return True
    return False


def files_to_upload(folder: Path) -> Iterator[tuple[Path, bytes]]:
    """Yield (path within `folder`, content) of the files for MLflow, with the secrets in URIs masked."""
    bytes_left = _MAX_UPLOAD_BYTES
    for size, path in _files_by_priority(folder):
        is_log = path.name == LOG_FILE
        upload_size = min(size, _LOG_TAIL_BYTES) if is_log else size
        if upload_size <= bytes_left:
            bytes_left -= upload_size
            text = (_log_tail(path) if is_log else path.read_bytes()).decode("latin-1")
            mask = masked_yaml if path.name == INPUT_FILE else mask_secrets
            yield path.relative_to(folder), mask(text).encode("latin-1")
