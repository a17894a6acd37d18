"""A study's document: the plain dictionaries and lists that a study file holds."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...objectives.errors import StudyError, Where
from .text import DecodedText
from .yaml_text import MAX_DEPTH, MAX_VALUES, parse_yaml


def plain_document(document: Any) -> Any:
    """A copy of the document in plain Python types. It must keep to the same size limits as a file."""
    return _plain(document, (), [0])


def _plain(node: Any, where: Where, count: list[int]) -> Any:
    count[0] += 1
    if len(where) > MAX_DEPTH or count[0] > MAX_VALUES:
        raise StudyError(
            f"past the limit of {MAX_DEPTH} levels or {MAX_VALUES:,} values; make it smaller", where[:3]
        )
    if isinstance(node, Mapping):
        return {key: _plain(value, (*where, key), count) for key, value in node.items()}
    if isinstance(node, np.ndarray | np.generic):
        node = node.tolist()
    if isinstance(node, list | tuple):
        return [_plain(value, (*where, index), count) for index, value in enumerate(node)]
    if isinstance(node, complex | np.complexfloating):
        return f"{float(node.real)}{float(node.imag):+}j" if node.imag else float(node.real)
    return os.fspath(node) if isinstance(node, os.PathLike) else node


def with_function_names(node: Any) -> Any:
    """The document with each Python function replaced by its name, so that it can be written to a file."""
    if isinstance(node, Mapping):
        return {key: with_function_names(value) for key, value in node.items()}
    if isinstance(node, list):
        return [with_function_names(value) for value in node]
    if callable(node):
        name = re.sub(r"[^\w.]", "_", getattr(node, "__qualname__", type(node).__name__))
        return f"{getattr(node, '__module__', '__main__')}:{name}"
    return node


@contextmanager
def located_in(file: str | None, lines: Mapping[Where, int]) -> Iterator[None]:
    """Adds the file and the line to a StudyError that names no file yet.

    The line is that of the error's field in `lines`, or else that of the nearest section that contains the
    field.
    """
    try:
        yield
    except StudyError as error:
        if error.file is None:
            around = (error.where[:depth] for depth in range(len(error.where), -1, -1))
            error.file, error.line = file, error.line or next((lines[w] for w in around if w in lines), None)
        raise


def parse_study(source: DecodedText, file: str) -> tuple[Any, dict[Where, int]]:
    """The document in a study file's text, and the line of each of its fields."""
    with located_in(file, {}):
        return parse_yaml(source.text)
