"""Resolves the paths of the files that a study names: its data files, and the user's own models."""

import os
import re
import shlex
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ...objectives.errors import StudyError, Where, as_list, short_repr
from ...objectives.parsing.documents import with_value
from .text import MAX_DATA_BYTES, read_bytes

# An opener takes the path of a data file as a study gives it, and returns the file's bytes.
Opener = Callable[[str], bytes]


def resolve_path(folder: Path, name: str) -> Path:
    """Resolves a path that is relative to the study's folder, and that may have been written on Windows."""
    path = folder / os.path.expanduser(name)
    return path if os.path.exists(path) else folder / os.path.expanduser(name.replace("\\", "/"))


def files_beside(folder: Path) -> Opener:
    """An opener for files whose paths are relative to this folder."""
    return lambda name: read_bytes(resolve_path(folder, name), MAX_DATA_BYTES)


def mappings_in(node: Any, where: Where = ()) -> Any:
    """Yields (where, mapping) for every mapping in a document, except inside `inputs` or `table`."""
    if isinstance(node, Mapping):
        yield where, node
    if isinstance(node, Mapping | list | tuple) and where[-1:] not in (("inputs",), ("table",)):
        for key, child in node.items() if isinstance(node, Mapping) else enumerate(node):
            yield from mappings_in(child, (*where, key))


def devices_in(document: Mapping[str, Any]) -> list[tuple[Where, Mapping[str, Any], str]]:
    """Lists (where, fields, kind) for the study's device, its coarse model and any device in a goal."""
    found = [
        (where, raw)
        for where, raw in mappings_in(document)
        if where[-1:] == ("device",) or where == ("coarse",)
    ]
    return [(where, raw, str(raw.get("kind", "")).strip().lower()) for where, raw in found]


def with_absolute_models(document: Any, folder: Path) -> Any:
    """The document with absolute paths to the user's own models, since those run in other folders."""
    for where, raw, kind in devices_in(document):
        if kind == "python" and isinstance(raw.get("function"), str):
            document = with_value(
                document,
                (*where, "function"),
                _absolute_function(raw["function"], folder, (*where, "function")),
            )
        elif kind == "command" and "command" in raw:
            document = with_value(
                document, (*where, "command"), _absolute_command(raw, folder, (*where, "command"))
            )
    return document


def _absolute_function(reference: str, folder: Path, where: Where) -> str:
    """Checks a `module:function` or `file.py:function`, and makes its path absolute if it is a file."""
    source, _, name = reference.strip().rpartition(":")
    path = resolve_path(folder, source if source.endswith(".py") else source.replace(".", "/") + ".py")
    if source and os.path.isfile(path):
        if not re.search(
            rf"\b{re.escape(name.partition('.')[0])}\b|import \*".encode(), read_bytes(path, MAX_DATA_BYTES)
        ):
            raise StudyError(f"{path.name} has no {name!r}; name a function that it defines", where)
        return f"{path.resolve()}:{name}"
    if source.endswith(".py"):
        raise StudyError(f"there is no file {path}; give its path relative to the study", where)
    return reference.strip()


def _absolute_command(raw: Mapping[str, Any], folder: Path, where: Where) -> list[Any]:
    """Checks a command, and makes absolute each argument that names a file in the study's folder."""
    if isinstance(raw["command"], str):
        listed = ", ".join(map(shlex.quote, raw["command"].split()))
        raise StudyError(f"no shell is used, so give a list of arguments: [{listed}]", where)
    arguments = as_list(raw["command"], where, 1000)
    scratch_files = (raw.get("output", "result.json"), "inputs.json")
    for index, argument in enumerate(arguments):
        if (
            isinstance(argument, str)
            and argument not in scratch_files
            and os.path.isfile(resolve_path(folder, argument))
        ):
            arguments[index] = os.path.abspath(resolve_path(folder, argument))
    # A program with a placeholder, such as {python}, is known only when it is run.
    if arguments and "{" not in (program := str(arguments[0])) and shutil.which(program) is None:
        raise StudyError(
            f"cannot run {short_repr(program)}; give a program on the PATH, or an executable file", where
        )
    return arguments
