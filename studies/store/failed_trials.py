"""The folders of failed commands, kept within bounds: a field solver can leave gigabytes in each."""

import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ...objectives.secrets import masked
from .redaction import masked_yaml

INPUT_FILE, LOG_FILE, LEFT_OUT_FILE = "inputs.json", "output.log", "left-out.txt"
_MB = 2**20
_MOST_FOLDERS = 100
_LOG_BYTES = _MB // 4  # of a log's end, which is where the cause stands
_FOLDER_BYTES, _TOTAL_BYTES = 16 * _MB, 64 * _MB
_MOST_FILES = 200  # of one folder
_SHARED_BYTES = 10 * _MB


def _files(folder: Path) -> list[tuple[int, Path]]:
    """(size, path): logs first, then inputs, then the rest from the smallest. Links are not followed."""
    found = []
    for parent, _, names in os.walk(folder):
        for path in (Path(parent, name) for name in names):
            with suppress(OSError):
                found += [(path.stat().st_size, path)] if path.is_file() and not path.is_symlink() else []
    return sorted(found, key=lambda each: (each[1].name != LOG_FILE, each[1].name != INPUT_FILE, each))


def _end_of(log: Path) -> bytes:
    with log.open("rb") as file:
        start = file.seek(max(0, file.seek(0, os.SEEK_END) - _LOG_BYTES))
        data = file.read()
    return b"[...]\n" + data[data.find(b"\n") + 1 :] if start else data


def keep(scratch: Path, folder: Path) -> Path | None:
    """Copy a failed trial's log, and as many of its files as there is room for. None if nothing is kept."""
    if len(list(folder.glob("*"))) >= _MOST_FOLDERS:
        return None
    room = min(_FOLDER_BYTES, _TOTAL_BYTES - sum(size for size, _ in _files(folder)))
    copy, left_out = folder / scratch.name, []
    try:
        copy.mkdir(parents=True)
        for index, (size, path) in enumerate(_files(scratch)):
            name = path.relative_to(scratch)
            if name == Path(LOG_FILE):
                (copy / name).write_bytes(_end_of(path))
            elif size > room or index > _MOST_FILES or not _copied(path, copy / name):
                left_out.append(f"{name}: {size:,} bytes\n")
            else:
                room -= size
        if left_out:
            (copy / LEFT_OUT_FILE).write_text("".join(left_out[-_MOST_FILES:]), "utf-8", "replace")
    except OSError:
        return None
    return copy


def _copied(source: Path, target: Path) -> bool:
    """On Windows, a file that the solver's licence service still holds cannot be read."""
    with suppress(OSError):
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(source, target)
        return True
    return False


def shared_files(folder: Path) -> Iterator[tuple[Path, bytes]]:
    """The files that go to MLflow, by their path in `folder`, with the secrets of URIs masked."""
    room = _SHARED_BYTES
    for size, path in _files(folder):
        is_log = path.name == LOG_FILE
        if (size := min(size, _LOG_BYTES) if is_log else size) <= room:
            room -= size
            text = (_end_of(path) if is_log else path.read_bytes()).decode("latin-1")
            mask = masked_yaml if path.name == INPUT_FILE else masked
            yield path.relative_to(folder), mask(text).encode("latin-1")
