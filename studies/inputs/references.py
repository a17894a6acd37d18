"""Where the files that a study names are: data to read in, and models to run."""

import os
import re
import shlex
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ...objectives.errors import StudyError, Where, as_list, shown
from ...objectives.parsing.documents import with_value
from .text import MAX_DATA_BYTES, read_bytes

# Gives the bytes of a data file that a study names.
Opener = Callable[[str], bytes]


def beside(folder: Path, name: str) -> Path:
    """A path in a study, which is relative to the study and may have been written on Windows."""
    path = folder / os.path.expanduser(name)
    return path if os.path.exists(path) else folder / os.path.expanduser(name.replace("\\", "/"))


def files_beside(folder: Path) -> Opener:
    return lambda name: read_bytes(beside(folder, name), MAX_DATA_BYTES)


def mappings_in(node: Any, where: Where = ()) -> Any:
    if isinstance(node, Mapping):
        yield where, node
    if isinstance(node, Mapping | list | tuple) and where[-1:] not in (("inputs",), ("table",)):
        for key, child in node.items() if isinstance(node, Mapping) else enumerate(node):
            yield from mappings_in(child, (*where, key))


def devices_in(document: Mapping[str, Any]) -> list[tuple[Where, Mapping[str, Any], str]]:
    """(where, fields, kind) of the study's device, its coarse one, and each device that a goal matches."""
    found = [
        (where, raw)
        for where, raw in mappings_in(document)
        if where[-1:] == ("device",) or where == ("coarse",)
    ]
    return [(where, raw, str(raw.get("kind", "")).strip().lower()) for where, raw in found]


def with_absolute_models(document: Any, folder: Path) -> Any:
    """Make the paths of the user's own models absolute, since they run in other folders."""
    for where, raw, kind in devices_in(document):
        if kind == "python" and isinstance(raw.get("function"), str):
            document = with_value(
                document, (*where, "function"), _function(raw["function"], folder, (*where, "function"))
            )
        elif kind == "command" and "command" in raw:
            document = with_value(document, (*where, "command"), _command(raw, folder, (*where, "command")))
    return document


def _function(reference: str, folder: Path, where: Where) -> str:
    source, _, name = reference.strip().rpartition(":")
    path = beside(folder, source if source.endswith(".py") else source.replace(".", "/") + ".py")
    if source and os.path.isfile(path):
        if not re.search(
            rf"\b{re.escape(name.partition('.')[0])}\b|import \*".encode(), read_bytes(path, MAX_DATA_BYTES)
        ):
            raise StudyError(f"{path.name} has no {name!r}; name a function that it defines", where)
        return f"{path.resolve()}:{name}"
    if source.endswith(".py"):
        raise StudyError(f"there is no file {path}; give its path relative to the study", where)
    return reference.strip()


def _command(raw: Mapping[str, Any], folder: Path, where: Where) -> list[Any]:
    if isinstance(raw["command"], str):
        words = ", ".join(map(shlex.quote, raw["command"].split()))
        raise StudyError(f"no shell is used, so give a list of arguments: [{words}]", where)
    arguments = as_list(raw["command"], where, 1000)
    own = (raw.get("output", "result.json"), "inputs.json")
    for index, argument in enumerate(arguments):
        if isinstance(argument, str) and argument not in own and os.path.isfile(beside(folder, argument)):
            arguments[index] = os.path.abspath(beside(folder, argument))
    program = str(arguments[0]) if arguments else "{"
    if "{" not in program and shutil.which(program) is None:
        raise StudyError(
            f"cannot run {shown(program)}; give a program on the PATH, or an executable file", where
        )
    return arguments
