"""Lists and copies the example studies that are installed with wavefit, from `configs/`."""

import os
from importlib.resources import files
from pathlib import Path

from ...objectives.errors import StudyError, short_repr, suggestion


def _shipped_files() -> dict[str, bytes]:
    entries = files(f"{__package__.partition('.')[0]}.configs").iterdir()
    return {e.name: e.read_bytes() for e in entries if e.is_file() and not e.name.startswith("_")}


def example_titles() -> dict[str, str]:
    """The `name` inside each example's study file, by the name of the example."""
    texts = {n[:-5]: data.decode() for n, data in sorted(_shipped_files().items()) if n.endswith(".yaml")}
    return {name: text.partition("\nname:")[2].partition("\n")[0].strip() for name, text in texts.items()}


def example_files(name: str) -> dict[str, bytes]:
    """The contents of an example's files by name: its study file first, then the files that this names."""
    shipped, file = _shipped_files(), name.removesuffix(".yaml").replace("-", "_") + ".yaml"
    if file not in shipped:
        raise StudyError(f"there is no example {short_repr(name)}; {suggestion(name, example_titles())}")
    named = (other for other in shipped if not other.endswith(".yaml") and other.encode() in shipped[file])
    return {each: shipped[each] for each in (file, *named)}


def copy_example(name: str, folder: str | os.PathLike[str] = ".") -> list[Path]:
    """Copy an example study, with its data files and solver scripts, as `wavefit init` does.

    name: the example's name, such as "layer_match".
    folder: where to put the files. It is created if need be.

    Returns the new paths, with the study file first. Raises StudyError rather than change a file.
    """
    shipped = example_files(name)
    paths = [Path(folder) / each for each in shipped]
    for path in paths:
        # Two examples may share a solver script.
        is_shared = path != paths[0] and path.is_file() and path.read_bytes() == shipped[path.name]
        if path.exists() and not is_shared:
            raise StudyError("this file exists already; move it, or work in another folder", file=str(path))
    Path(folder).mkdir(parents=True, exist_ok=True)
    for path in paths:
        path.write_bytes(shipped[path.name])
    return paths
