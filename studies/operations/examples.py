"""The study files that ship with wavefit."""

import os
from importlib.resources import files
from pathlib import Path

from ...objectives.errors import StudyError, shown, suggestion


def _shipped() -> dict[str, bytes]:
    entries = files(f"{__package__.partition('.')[0]}.configs").iterdir()
    return {e.name: e.read_bytes() for e in entries if e.is_file() and not e.name.startswith("_")}


def example_titles() -> dict[str, str]:
    """Each example's name, and the name of its study."""
    texts = {n[:-5]: data.decode() for n, data in sorted(_shipped().items()) if n.endswith(".yaml")}
    return {name: text.partition("\nname:")[2].partition("\n")[0].strip() for name, text in texts.items()}


def example_files(name: str) -> dict[str, bytes]:
    """A shipped study, and after it the files that it names."""
    shipped, file = _shipped(), name.removesuffix(".yaml").replace("-", "_") + ".yaml"
    if file not in shipped:
        raise StudyError(f"there is no example {shown(name)}; {suggestion(name, example_titles())}")
    named = (other for other in shipped if not other.endswith(".yaml") and other.encode() in shipped[file])
    return {each: shipped[each] for each in (file, *named)}


def copy_example(name: str, folder: str | os.PathLike[str] = ".") -> list[Path]:
    """Copy a shipped study, and the files that it names, into a folder. The study's path comes first."""
    shipped = example_files(name)
    paths = [Path(folder) / each for each in shipped]
    for path in paths:
        if path.exists():
            raise StudyError("this file exists already; move it, or work in another folder", file=str(path))
    Path(folder).mkdir(parents=True, exist_ok=True)
    for path in paths:
        path.write_bytes(shipped[path.name])
    return paths
