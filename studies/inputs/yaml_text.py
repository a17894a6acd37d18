"""YAML or JSON to plain data, with the line of every field.

Built from the parser's events, so that no tag can construct an object, a repeated key is an error, and
size is checked before aliases expand. A number that would not print back as typed (1e-6, 010, 1.10)
stays text, for the reader of quantities to interpret.
"""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import yaml

from ...objectives.errors import StudyError, Where, shown

MAX_DEPTH = 32
MAX_VALUES = 500_000

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False, ".nan": "nan", ".inf": "inf"}
_SMART_QUOTES = re.compile("[“„«‘](.*)[”“»’]", re.DOTALL)
_TAGS = {
    None,
    "!",
    *(f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "map", "seq")),
}


@dataclass
class _Node:
    """A scalar's text, or the children of a list, or the alternating keys and values of a mapping."""

    kind: str
    line: int
    start: int
    end: int = 0
    text: str = ""
    is_plain: bool = False
    is_flow: bool = False
    children: list["_Node"] = field(default_factory=list)
    size: int = 1


class _Composer:
    def __init__(self, events: Iterator[Any], is_json: bool) -> None:
        self.events, self.is_json = events, is_json
        self.anchors: dict[str, _Node] = {}
        self.count = 0

    def node(self, event: Any, depth: int) -> _Node:
        line = event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise StudyError(
                    f"*{event.anchor} has no &{event.anchor} completed above it; add one", line=line
                )
            self.grow(self.anchors[event.anchor].size, line)
            return self.anchors[event.anchor]
        if event.tag not in _TAGS:
            raise StudyError(f"the YAML tag {shown(event.tag)} is not allowed; remove it", line=line)
        if depth > MAX_DEPTH:
            raise StudyError(f"nested deeper than the limit of {MAX_DEPTH} levels; flatten it", line=line)
        self.grow(1, line)
        node = _Node("scalar", line, event.start_mark.index, event.end_mark.index)
        if isinstance(event, yaml.ScalarEvent):
            node.text, node.is_plain = event.value, not event.style and not str(event.tag).endswith("str")
        else:
            node.kind = "list" if isinstance(event, yaml.SequenceStartEvent) else "mapping"
            while not isinstance(inner := next(self.events), yaml.CollectionEndEvent):
                node.children.append(self.node(inner, depth + 1))
            node.size += sum(child.size for child in node.children)
            if event.flow_style and not self.is_json:
                node.children = (
                    _mended_list(node.children) if node.kind == "list" else _mended_mapping(node.children)
                )
        if event.anchor:
            self.anchors[event.anchor] = node
        return node

    def grow(self, size: int, line: int) -> None:
        self.count += size
        if self.count > MAX_VALUES:
            raise StudyError(
                f"more than the limit of {MAX_VALUES:,} values with aliases expanded; use fewer", line=line
            )


def _is_split_number(left: _Node, right: _Node) -> bool:
    """Whether a comma with digits hard against both sides parts two plain scalars."""
    touching = left.is_plain and right.is_plain and right.start == left.end + 1
    return touching and bool(re.search(r"(?<![\w.])\d+$", left.text)) and right.text[:1].isdigit()


def _joined(left: _Node, right: _Node) -> _Node:
    return _Node("scalar", left.line, left.start, right.end, f"{left.text},{right.text}", True)


def _mended_mapping(children: list[_Node]) -> list[_Node]:
    """Rejoin `{thickness: 3,2 mm}`, which YAML reads as the value 3 and a key `2 mm` without one."""
    mended: list[_Node] = []
    for key, value in zip(children[::2], children[1::2], strict=True):
        if mended and value.is_plain and not value.text and _is_split_number(mended[-1], key):
            mended[-1] = _joined(mended[-1], key)
        else:
            mended += [key, value]
    return mended


def _mended_list(children: list[_Node]) -> list[_Node]:
    """Rejoin `[16,5 GHz, 17,5 GHz]`, and part `[16,5 GHz; 17,5 GHz]` at its semicolons."""
    splits = [_is_split_number(a, b) for a, b in zip(children, children[1:], strict=False)]
    has_semicolons = any(child.is_plain and ";" in child.text for child in children)
    is_mixed = has_semicolons or not all(splits)
    mended = children[:1]
    for child, is_split in zip(children[1:], splits, strict=True):
        left, has_unit = mended[-1], not re.fullmatch(r"[\d.]+(e[+-]?\d+)?", child.text, re.IGNORECASE)
        if is_split and (has_semicolons or (has_unit and (is_mixed or left.text != "0"))):
            mended[-1] = _joined(left, child)
        elif is_split and (is_mixed or has_unit):
            raise StudyError(
                f"the comma in {left.text},{child.text} is ambiguous, a decimal comma or a separator; "
                "write a decimal point, or put a space after the comma",
                line=child.line,
            )
        else:
            mended.append(child)
    pieces = []
    for child in mended:
        texts = child.text.split(";") if child.is_plain and re.match(r"[-+\d]", child.text) else []
        pieces += [_Node("scalar", child.line, 0, 0, t.strip(), True) for t in texts] or [child]
    return pieces


def _scalar(node: _Node) -> Any:
    text = node.text
    if not node.is_plain:
        return text
    if quoted := _SMART_QUOTES.fullmatch(text):
        return quoted[1]
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    for kind in (int, float) if re.fullmatch(r"-?\d[\d.e+-]{0,30}", text) else ():
        with suppress(ValueError):
            if str(kind(text)) == text:
                return kind(text)
    return text


def _data(node: _Node, where: Where, lines: dict[Where, int]) -> Any:
    if len(where) > MAX_DEPTH:
        raise StudyError(f"nested deeper than the limit of {MAX_DEPTH} levels; flatten it", line=node.line)
    lines.setdefault(where, node.line)
    if node.kind == "scalar":
        return _scalar(node)
    if node.kind == "list":
        return [_data(child, (*where, index), lines) for index, child in enumerate(node.children)]
    result: dict[str, Any] = {}
    merged: list[_Node] = []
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
        result[name] = _data(value, (*where, name), lines)
    for source in merged:
        if source.kind != "mapping":
            raise StudyError("<< merges mappings only; point it at one", where, line=node.line)
        result = _data(source, where, lines) | result
    return result


def parse_yaml(text: str) -> tuple[Any, dict[Where, int]]:
    """The document, and the line of each field in it. Raises StudyError with a line but no file."""
    is_json = False
    with suppress(ValueError, RecursionError):
        is_json = isinstance(json.loads(text), dict)
    if is_json:
        # YAML knows neither JSON's tabs nor its surrogate pairs.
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
    return (_data(documents[0], (), lines) if documents else None), lines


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
    def ignore_aliases(self, data: Any) -> bool:
        return True


def dump_yaml(document: Any) -> str:
    return yaml.dump(
        document, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110
    )
