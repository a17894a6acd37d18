"""The text of a Touchstone file, sorted into options, keywords, rows of numbers and telling comments."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from ...objectives.errors import StudyError, shown
from ...objectives.parsing.units import tidy

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_MINUS_INFINITY = re.compile(r"(?i)-(inf(inity)?|∞|1\.#INF0*)")
_OPTIONS = {"unit": tuple(HERTZ), "parameter": ("s", "y", "z", "g", "h"), "format": ("ma", "db", "ri")}
_CYRILLIC = {"гц": "hz", "кгц": "khz", "мгц": "mhz", "ггц": "ghz"}
_KEYWORDS = (
    "version", "number of ports", "two-port data order", "number of frequencies", "reference",
    "number of noise frequencies", "matrix format", "mixed-mode order", "network data", "noise data", "end",
)  # fmt: skip


class Options(NamedTuple):
    """The defaults are the standard's."""

    unit: str = "ghz"
    parameter: str = "s"
    format: str = "ma"
    resistances: tuple[float, ...] = ()


class Line(NamedTuple):
    number: int
    text: str

    def numbers(self) -> list[float]:
        line = self.text
        has_decimal_commas = "," in line and "." not in line and re.search(r"[^,;\s][\s;]+[^,;\s]", line)
        plain = line.replace(",", ".") if has_decimal_commas else line.replace(",", " ")
        return [self._number(token) for token in plain.replace(";", " ").split()]

    def _number(self, token: str) -> float:
        if _NUMBER.fullmatch(plain := token.replace("D", "E").replace("d", "e")):
            return float(plain)
        if _MINUS_INFINITY.fullmatch(token):
            return float("-inf")
        raise StudyError(
            f"{shown(token)} is not a number; mend the row, or begin a comment with !", line=self.number
        )


@dataclass
class Parts:
    """`rows` is the network data. `impedances` holds the numbers of each `! Port Impedance` comment."""

    options: Options | None = None
    keywords: dict[str, Line] = field(default_factory=dict)
    rows: list[Line] = field(default_factory=list)
    impedances: list[list[float]] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)

    def remarks(self, pattern: str) -> re.Match[str] | None:
        """The first comment above the data that matches."""
        return re.search(pattern, "\n".join(self.comments), re.IGNORECASE)


def sort_lines(text: str) -> Parts:
    text = re.sub(
        r"(?is)\[begin information\].*?\[end information\]", lambda m: "\n" * m[0].count("\n"), text
    )
    parts, keyword, in_impedances = Parts(), "", False
    for number, whole in enumerate(text.split("\n"), start=1):
        content, _, comment = whole.partition("!")
        line = Line(number, content.strip() if content.isascii() else tidy(content))
        is_empty = not line.text.strip(" \t,;")
        in_impedances = bool(comment) and _take_comment(parts, comment, in_impedances and is_empty)
        if is_empty:
            continue
        if line.text.startswith("#"):
            found = _option_line(line)
            if parts.options not in (None, found):
                raise StudyError("a second option line differs from the first; keep one", line=number)
            parts.options = found
        elif line.text.startswith("["):
            keyword = _take_keyword(parts, line)
        elif _runs_on(parts, keyword):
            start, so_far = parts.keywords[keyword]
            parts.keywords[keyword] = Line(start, f"{so_far} {line.text}")
        elif parts.options is None:
            raise StudyError(
                f"{shown(line.text)} comes before the option line; begin comments with !, and state the unit "
                "and format first, as in `# GHz S RI R 50`",
                line=number,
            )
        elif keyword == "end":
            raise StudyError("this row comes after [End]; remove one of the two", line=number)
        elif keyword != "noise data":
            parts.rows.append(line)
    return parts


def _runs_on(parts: Parts, keyword: str) -> bool:
    """Whether a keyword that takes an entry for each port still lacks some."""
    if keyword not in ("reference", "mixed-mode order"):
        return False
    ports = parts.keywords.get("number of ports", Line(0, "")).text
    given = parts.keywords[keyword]
    entries = given.numbers() if keyword == "reference" else re.findall("(?i)[dcs]", given.text)
    return len(entries) < (int(ports) if re.fullmatch(r"\d{1,6}", ports) else 1)


def _take_keyword(parts: Parts, line: Line) -> str:
    name, _, rest = line.text[1:].partition("]")
    words = re.findall(r"[^\W_]+", name.lower())
    keyword = next((known for known in _KEYWORDS if re.split("[ -]", known) == words), None)
    if keyword is None:
        raise StudyError(f"unknown keyword {shown(name)}; mend or remove the line", line=line.number)
    given = Line(line.number, rest.strip(" \t,;"))
    if parts.keywords.setdefault(keyword, given).text != given.text:
        raise StudyError(f"[{name}] is given twice; keep one", line=line.number)
    return keyword


def _take_comment(parts: Parts, comment: str, continues: bool) -> bool:
    """Whether it gives port impedances, which HFSS and scikit-rf wrap over several comments."""
    start = re.match(r"(?i)\s*port\s+impedances?", comment)
    if start or continues:
        try:
            values = Line(0, tidy(comment[start.end() if start else 0 :])).numbers()
        except StudyError:
            values = []
        if values:
            parts.impedances += [[]] if start else []
            parts.impedances[-1] += values
            return True
    if not parts.rows:
        parts.comments.append(" ".join(comment.split()))
    return False


def _option_line(line: Line) -> Options:
    """The standard allows the options in any order and case, and leaves out those at their defaults."""
    options: dict[str, str] = {}
    resistances = []
    for word in re.sub(r"\br(?=\d)", "r ", line.text[1:].lower()).replace(";", " ").split():
        # scikit-rf has written a resistance as (50+0j).
        word = re.sub(r"^\((.*)[+-]0j\)$", r"\1", _CYRILLIC.get(word, word).strip(","))
        role = next((role for role, words in _OPTIONS.items() if word in words), None)
        if role and options.setdefault(role, word) != word:
            raise StudyError(f"the option line gives {options[role]} and {word}; keep one", line=line.number)
        if _NUMBER.fullmatch(word.replace(",", ".")):
            resistances.append(float(word.replace(",", ".")))
        elif not role and word not in ("r", "ohm", "ohms", "ω", ""):
            raise StudyError(
                f"unknown option {shown(word)}; write the line like `# GHz S RI R 50`", line=line.number
            )
    return Options(**options, resistances=tuple(resistances))
