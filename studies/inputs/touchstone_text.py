"""Splits the text of a Touchstone file into its option line, keywords, rows of numbers and comments."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from ...objectives.errors import StudyError, short_repr
from ...objectives.parsing.units import normalise_text

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_MINUS_INFINITY = re.compile(r"(?i)-(inf(inity)?|∞|1\.#INF0*)")
_OPTIONS = {"unit": tuple(HERTZ), "parameter": ("s", "y", "z", "g", "h"), "format": ("ma", "db", "ri")}
_CYRILLIC = {"гц": "hz", "кгц": "khz", "мгц": "mhz", "ггц": "ghz"}
_KEYWORDS = (
    "version", "number of ports", "two-port data order", "number of frequencies", "reference",
    "number of noise frequencies", "matrix format", "mixed-mode order", "network data", "noise data", "end",
)  # fmt: skip


class OptionLine(NamedTuple):
    """The line that begins with #. The defaults are those of the Touchstone standard."""

    unit: str = "ghz"
    parameter: str = "s"
    format: str = "ma"
    resistances: tuple[float, ...] = ()


class NumberedLine(NamedTuple):
    number: int
    text: str

    def numbers(self) -> list[float]:
        """The numbers on the line. Decimal commas, semicolons and Fortran's D exponent are accepted."""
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
            f"{short_repr(token)} is not a number; mend the row, or begin a comment with !", line=self.number
        )


@dataclass
class TouchstoneSections:
    """The contents of a file, not yet interpreted.

    `rows` are the lines of network data, and `comments` are the comments above them. `impedances` holds the
    numbers of each `! Port Impedance` comment.
    """

    options: OptionLine | None = None
    keywords: dict[str, NumberedLine] = field(default_factory=dict)
    rows: list[NumberedLine] = field(default_factory=list)
    impedances: list[list[float]] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)

    def find_comment(self, pattern: str) -> re.Match[str] | None:
        """The first match of the pattern in the comments above the data."""
        return re.search(pattern, "\n".join(self.comments), re.IGNORECASE)


def split_sections(text: str) -> TouchstoneSections:
    text = re.sub(
        r"(?is)\[begin information\].*?\[end information\]", lambda m: "\n" * m[0].count("\n"), text
    )
    sections, keyword, in_impedances = TouchstoneSections(), "", False
    for number, whole in enumerate(text.split("\n"), start=1):
        content, _, comment = whole.partition("!")
        line = NumberedLine(number, content.strip() if content.isascii() else normalise_text(content))
        is_empty = not line.text.strip(" \t,;")
        in_impedances = bool(comment) and _read_comment(sections, comment, in_impedances and is_empty)
        if is_empty:
            continue
        if line.text.startswith("#"):
            found = _read_option_line(line)
            if sections.options not in (None, found):
                raise StudyError("a second option line differs from the first; keep one", line=number)
            sections.options = found
        elif line.text.startswith("["):
            keyword = _read_keyword(sections, line)
        elif _awaits_entries(sections, keyword):
            start, so_far = sections.keywords[keyword]
            sections.keywords[keyword] = NumberedLine(start, f"{so_far} {line.text}")
        elif sections.options is None:
            raise StudyError(
                f"{short_repr(line.text)} comes before the option line; begin comments with !, "
                "and state the unit and format first, as in `# GHz S RI R 50`",
                line=number,
            )
        elif keyword == "end":
            raise StudyError("this row comes after [End]; remove one of the two", line=number)
        elif keyword != "noise data":
            sections.rows.append(line)
    return sections


def _awaits_entries(sections: TouchstoneSections, keyword: str) -> bool:
    """Whether a keyword with an entry for each port still lacks some, and so continues on this line."""
    if keyword not in ("reference", "mixed-mode order"):
        return False
    ports = sections.keywords.get("number of ports", NumberedLine(0, "")).text
    given = sections.keywords[keyword]
    entries = given.numbers() if keyword == "reference" else re.findall("(?i)[dcs]", given.text)
    return len(entries) < (int(ports) if re.fullmatch(r"\d{1,6}", ports) else 1)


def _read_keyword(sections: TouchstoneSections, line: NumberedLine) -> str:
    """Stores the value of a line such as `[Number of Ports] 2`, and returns the keyword."""
    name, _, rest = line.text[1:].partition("]")
    words = re.findall(r"[^\W_]+", name.lower())
    keyword = next((known for known in _KEYWORDS if re.split("[ -]", known) == words), None)
    if keyword is None:
        raise StudyError(f"unknown keyword {short_repr(name)}; mend or remove the line", line=line.number)
    given = NumberedLine(line.number, rest.strip(" \t,;"))
    if sections.keywords.setdefault(keyword, given).text != given.text:
        raise StudyError(f"[{name}] is given twice; keep one", line=line.number)
    return keyword


def _read_comment(sections: TouchstoneSections, comment: str, continues: bool) -> bool:
    """Stores a comment, and returns whether it held port impedances.

    HFSS and scikit-rf wrap those over several comments. `continues` says that this comment may be such a
    continuation.
    """
    start = re.match(r"(?i)\s*port\s+impedances?", comment)
    if start or continues:
        try:
            values = NumberedLine(0, normalise_text(comment[start.end() if start else 0 :])).numbers()
        except StudyError:
            values = []
        if values:
            if start:
                sections.impedances.append([])
            sections.impedances[-1] += values
            return True
    if not sections.rows:
        sections.comments.append(" ".join(comment.split()))
    return False


def _read_option_line(line: NumberedLine) -> OptionLine:
    """Reads the options, which the standard allows in any order and case, and allows to be left out."""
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
                f"unknown option {short_repr(word)}; write the line like `# GHz S RI R 50`", line=line.number
            )
    return OptionLine(**options, resistances=tuple(resistances))
