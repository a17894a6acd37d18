"""The study files that ship with wavefit."""

import os
from importlib.resources import files
from pathlib import Path

from ..objectives.errors import StudyError, shown, suggestion


def _shipped() -> dict[str, bytes]:
    entries = files(f"{__package__.rpartition('.')[0]}.configs").iterdir()
    return {
        entry.name: entry.read_bytes()
        for entry in entries
        if entry.is_file() and not entry.name.startswith("_")
    }


def example_titles() -> dict[str, str]:
    """Each example's name, and the name of its study."""
    texts = {
        name.removesuffix(".yaml"): data.decode()
        for name, data in sorted(_shipped().items())
        if name.endswith(".yaml")
    }
    return {name: text.partition("\nname:")[2].partition("\n")[0].strip() for name, text in texts.items()}


def copy_example(name: str, folder: str | os.PathLike[str] = ".") -> list[Path]:
    """Copy a shipped study, and the files that it names, into a folder. The study's path comes first."""
    shipped, file = _shipped(), name.removesuffix(".yaml").replace("-", "_") + ".yaml"
    if file not in shipped:
        raise StudyError(f"there is no example {shown(name)}; {suggestion(name, example_titles())}")
    needed = [
        file,
        *(other for other in shipped if not other.endswith(".yaml") and other.encode() in shipped[file]),
    ]
    paths = [Path(folder) / each for each in needed]
    for path in paths:
        if path.exists():
            raise StudyError("this file exists already; move it, or work in another folder", file=str(path))
    Path(folder).mkdir(parents=True, exist_ok=True)
    for path in paths:
        path.write_bytes(shipped[path.name])
    return paths
