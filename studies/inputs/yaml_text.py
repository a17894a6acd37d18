"""Parses YAML or JSON into plain data, with the line of every field, and writes YAML.

The data are built from the events of PyYAML's parser, and not by its loader. That way no tag can construct an
object, a repeated key is an error, and the size is checked before any alias is expanded. A number that would
not print back as it was typed, such as 1e-6, 010 or 1.10, stays text for the reader of quantities to
interpret.
"""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import yaml

from ...objectives.errors import StudyError, Where, short_repr

MAX_DEPTH = 32
MAX_VALUES = 500_000

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_CONSTANTS = {"": None, "~": None, "null": None, "true": True, "false": False, ".nan": "nan", ".inf": "inf"}
_SMART_QUOTES = re.compile("[“„«‘](.*)[”“»’]", re.DOTALL)
_TAGS = {
    None,
    "!",
    *(f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "map", "seq")),
}


@dataclass
class _YamlNode:
    """A scalar with its `text`, a list with its `children`, or a mapping whose children alternate key and
    value.

    `start` and `end` are offsets in the file's text. `is_plain` marks an unquoted scalar. `size` counts the
    values in the node, with aliases expanded.
    """

    kind: str
    line: int
    start: int
    end: int = 0
    text: str = ""
    is_plain: bool = False
    children: list["_YamlNode"] = field(default_factory=list)
    size: int = 1


class _Composer:
    """Builds nodes from the parser's events, within the limits on depth and size."""

    def __init__(self, events: Iterator[Any], is_json: bool) -> None:
        self.events, self.is_json = events, is_json
        self.anchors: dict[str, _YamlNode] = {}
        self.count = 0

    def node(self, event: Any, depth: int) -> _YamlNode:
        """The node that begins with this event. The events of its children are consumed too."""
        line = event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise StudyError(
                    f"*{event.anchor} has no &{event.anchor} completed above it; add one", line=line
                )
            self.count_values(self.anchors[event.anchor].size, line)
            return self.anchors[event.anchor]
        if event.tag not in _TAGS:
            raise StudyError(f"the YAML tag {short_repr(event.tag)} is not allowed; remove it", line=line)
        if depth > MAX_DEPTH:
            raise StudyError(f"nested deeper than the limit of {MAX_DEPTH} levels; flatten it", line=line)
        self.count_values(1, line)
        node = _YamlNode("scalar", line, event.start_mark.index, event.end_mark.index)
        if isinstance(event, yaml.ScalarEvent):
            node.text, node.is_plain = event.value, not event.style and not str(event.tag).endswith("str")
        else:
            node.kind = "list" if isinstance(event, yaml.SequenceStartEvent) else "mapping"
            while not isinstance(inner := next(self.events), yaml.CollectionEndEvent):
                node.children.append(self.node(inner, depth + 1))
            node.size += sum(child.size for child in node.children)
            if event.flow_style and not self.is_json:
                node.children = (
                    _repair_list(node.children) if node.kind == "list" else _repair_mapping(node.children)
                )
        if event.anchor:
            self.anchors[event.anchor] = node
        return node

    def count_values(self, size: int, line: int) -> None:
        self.count += size
        if self.count > MAX_VALUES:
            raise StudyError(
                f"more than the limit of {MAX_VALUES:,} values with aliases expanded; use fewer", line=line
            )


def _is_split_number(left: _YamlNode, right: _YamlNode) -> bool:
    """Whether two unquoted scalars may be one number with a decimal comma, as in `3,2`."""
    touching = left.is_plain and right.is_plain and right.start == left.end + 1
    return touching and bool(re.search(r"(?<![\w.])\d+$", left.text)) and right.text[:1].isdigit()


def _join(left: _YamlNode, right: _YamlNode) -> _YamlNode:
    return _YamlNode("scalar", left.line, left.start, right.end, f"{left.text},{right.text}", True)


def _repair_mapping(children: list[_YamlNode]) -> list[_YamlNode]:
    """Rejoins `{thickness: 3,2 mm}`, which YAML reads as the value 3 and a key `2 mm` without a value."""
    repaired: list[_YamlNode] = []
    for key, value in zip(children[::2], children[1::2], strict=True):
        if repaired and value.is_plain and not value.text and _is_split_number(repaired[-1], key):
            repaired[-1] = _join(repaired[-1], key)
        else:
            repaired += [key, value]
    return repaired


def _repair_list(children: list[_YamlNode]) -> list[_YamlNode]:
    """Rejoins the numbers in `[16,5 GHz, 17,5 GHz]`, and splits `[16,5 GHz; 17,5 GHz]` at its semicolons."""
    splits = [_is_split_number(a, b) for a, b in zip(children, children[1:], strict=False)]
    has_semicolons = any(child.is_plain and ";" in child.text for child in children)
    # In [1,2,3] every comma looks alike, so they all separate. A list is mixed if it has other separators
    # too.
    is_mixed = has_semicolons or not all(splits)
    repaired = children[:1]
    for child, is_split in zip(children[1:], splits, strict=True):
        left, has_unit = repaired[-1], not re.fullmatch(r"[\d.]+(e[+-]?\d+)?", child.text, re.IGNORECASE)
        if is_split and (has_semicolons or (has_unit and (is_mixed or left.text != "0"))):
            repaired[-1] = _join(left, child)
        elif is_split and (is_mixed or has_unit):
            raise StudyError(
                f"the comma in {left.text},{child.text} is ambiguous, a decimal comma or a separator; "
                "write a decimal point, or put a space after the comma",
                line=child.line,
            )
        else:
            repaired.append(child)
    pieces = []
    for child in repaired:
        texts = child.text.split(";") if child.is_plain and re.match(r"[-+\d]", child.text) else []
        pieces += [_YamlNode("scalar", child.line, 0, 0, t.strip(), True) for t in texts] or [child]
    return pieces


def _scalar(node: _YamlNode) -> Any:
    text = node.text
    if not node.is_plain:
        return text
    if quoted := _SMART_QUOTES.fullmatch(text):
        return quoted[1]
    if text.lower() in _CONSTANTS:
        return _CONSTANTS[text.lower()]
    if re.fullmatch(r"-?\d[\d.e+-]{0,30}", text):
        for kind in (int, float):
            with suppress(ValueError):
                if str(kind(text)) == text:
                    return kind(text)
    return text


def _to_data(node: _YamlNode, where: Where, lines: dict[Where, int]) -> Any:
    """Converts a node to plain Python values, and records the line of each field in `lines`."""
    if len(where) > MAX_DEPTH:
        raise StudyError(f"nested deeper than the limit of {MAX_DEPTH} levels; flatten it", line=node.line)
    lines.setdefault(where, node.line)
    if node.kind == "scalar":
        return _scalar(node)
    if node.kind == "list":
        return [_to_data(child, (*where, index), lines) for index, child in enumerate(node.children)]
    result: dict[str, Any] = {}
    merged: list[_YamlNode] = []
    for key, value in zip(node.children[::2], node.children[1::2], strict=True):
        if key.kind != "scalar":
            raise StudyError("a key must be plain text; put text with { } in quotes", where, line=key.line)
        name = key.text.strip()
        if name == "<<":
            merged += value.children if value.kind == "list" else [value]
            continue
        if name in result:
            message = f"the key {name!r} is repeated (first on line {lines[*where, name]}); remove one"
            raise StudyError(message, (*where, name), line=key.line)
        lines.setdefault((*where, name), key.line)
        result[name] = _to_data(value, (*where, name), lines)
    for source in merged:
        if source.kind != "mapping":
            raise StudyError("<< merges mappings only; point it at one", where, line=node.line)
        result = _to_data(source, where, lines) | result
    return result


def parse_yaml(text: str) -> tuple[Any, dict[Where, int]]:
    """The document, and the line of each field in it. Raises StudyError with a line but no file."""
    is_json = False
    with suppress(ValueError, RecursionError):
        is_json = isinstance(json.loads(text), dict)
    if is_json:
        # JSON is parsed as YAML, to get line numbers. YAML accepts neither its tabs nor its surrogate pairs.
        text = re.sub(
            r"(?i)\\ud[89ab]\w\w\\ud[c-f]\w\w", lambda pair: json.loads(f'"{pair[0]}"'), text
        ).replace("\t", " ")
    lines: dict[Where, int] = {}
    documents = []
    try:
        composer = _Composer(yaml.parse(re.sub(r"(?m)[ \t]+$", "", text), _LOADER), is_json)
        for event in composer.events:
            if isinstance(event, yaml.NodeEvent):
                documents.append(composer.node(event, 0))
    except yaml.YAMLError as error:
        raise _syntax_error(error, text) from None
    documents = [node for node in documents if node.kind != "scalar" or node.text]
    if len(documents) > 1:
        raise StudyError(
            "the file holds more than one study; keep one, without a second ---", line=documents[1].line
        )
    return (_to_data(documents[0], (), lines) if documents else None), lines


def _syntax_error(error: yaml.YAMLError, text: str) -> StudyError:
    mark = getattr(error, "problem_mark", None)
    line = mark.line + 1 if mark else None
    rows = text.split("\n")
    if line and re.match(r" *\t", rows[min(line, len(rows)) - 1]):
        return StudyError("this line is indented with a tab, which YAML forbids; use spaces", line=line)
    opened = getattr(error, "context_mark", None)
    context = f", {error.context} from line {opened.line + 1}" if opened else ""  # type: ignore[attr-defined]
    problem = getattr(error, "problem", None) or getattr(error, "reason", error)
    return StudyError(
        f"not valid YAML ({problem}{context}); check the indentation, brackets and quotes", line=line
    )


class _Dumper(yaml.SafeDumper):
    """Writes a repeated value out in full, instead of as an alias."""

    def ignore_aliases(self, data: Any) -> bool:
        return True


def dump_yaml(document: Any) -> str:
    return yaml.dump(
        document, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110
    )
