"""Touchstone 1 and 2, parsed by scikit-rf from cleaned text, so never through its pickle path."""

import io
import re
import warnings
from dataclasses import dataclass
from pathlib import Path, PurePath

import numpy as np

from ...forward.spec import Complexes, Floats
from ...objectives.errors import StudyError, shown
from ...objectives.language.units import tidy
from .text import MAX_DATA_BYTES, decode, read_bytes

MAX_PORTS = 99
MAX_SAMPLES = 200_001

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_OPTIONS = {
    "unit": ("hz", "khz", "mhz", "ghz"),
    "parameter": ("s", "y", "z", "g", "h"),
    "format": ("ma", "db", "ri"),
}
_CYRILLIC = {"гц": "hz", "кгц": "khz", "мгц": "mhz", "ггц": "ghz"}


@dataclass(frozen=True)
class NetworkData:
    """S as the file holds it, never renormalised; `reference` is what the file says of each port."""

    frequency: Floats
    s: Complexes
    reference: tuple[float, ...] = ()

    @property
    def ports(self) -> int:
        return self.s.shape[1]


def read_touchstone(path: Path) -> NetworkData:
    return parse_touchstone(read_bytes(path, MAX_DATA_BYTES), str(path))


def parse_touchstone(data: bytes, name: str) -> NetworkData:
    try:
        return _parse(decode(data, name).text, name)
    except StudyError as error:
        error.file = name
        raise


def _parse(text: str, name: str) -> NetworkData:
    from skrf.io.touchstone import Touchstone

    text = re.sub(
        r"(?is)\[begin information\].*?\[end information\]", lambda m: "\n" * m[0].count("\n"), text
    )
    # Comments go, and with them the port impedances that some tools note there.
    bare = ((number, line.partition("!")[0].strip()) for number, line in enumerate(text.split("\n"), start=1))
    lines = [(number, line if line.isascii() else tidy(line)) for number, line in bare if line.strip(" \t,;")]
    is_version_2 = any(line.lower().startswith("[version]") for _, line in lines[:3])
    ports = _port_count(name, lines, is_version_2)
    cleaned = _cleaned(lines, None if is_version_2 or ports > 2 else ports)
    source = io.StringIO("\n".join(cleaned) + "\n")
    source.name = "data.ts" if is_version_2 else f"data.s{ports}p"
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            parsed = Touchstone(source)
            frequency, s = parsed.get_sparameter_arrays()
    except (ValueError, IndexError, TypeError, KeyError, np.linalg.LinAlgError) as error:
        raise StudyError(
            f"this does not read as a {ports}-port Touchstone file ({error}); check that it is whole, "
            "and that its extension gives its number of ports"
        ) from None
    if parsed.frequency_nb not in (None, len(frequency)) or not len(frequency):
        stated = f" of the {parsed.frequency_nb} it states" if parsed.frequency_nb else ""
        raise StudyError(f"the file holds {len(frequency)} frequencies{stated}; export it again")
    return checked(NetworkData(frequency, s, tuple(np.real(np.asarray(parsed.z0)[0]).tolist())))


def checked(data: NetworkData) -> NetworkData:
    """Sorted by frequency, without exact repeats, and with nothing that cannot be a measurement."""
    if len(data.frequency) > MAX_SAMPLES:
        raise StudyError(f"more than the limit of {MAX_SAMPLES:,} frequencies; export fewer")
    if not (np.isfinite(data.s).all() and np.isfinite(data.frequency).all()) or data.frequency.min() < 0:
        raise StudyError("the data hold NaN, infinity or a negative frequency; remove those rows")
    frequency, first, back = np.unique(data.frequency, return_index=True, return_inverse=True)
    differing = (data.s[first][back] != data.s).any(axis=(1, 2))
    if differing.any():
        raise StudyError(
            f"{data.frequency[differing][0] / 1e9:.9g} GHz appears twice with different values; keep one"
        )
    return NetworkData(frequency, data.s[first], data.reference)


def _port_count(name: str, lines: list[tuple[int, str]], is_version_2: bool) -> int:
    if is_version_2:
        found = next(
            filter(None, (re.match(r"(?i)\[number\s+of\s+ports\]\s*(\d{1,6})", line) for _, line in lines)),
            None,
        )
    else:
        found = re.search(r"(?i)\.[ghsyz](\d{1,6})p(\.txt)?$", PurePath(name).name)
    if found is None:
        raise StudyError(
            "cannot tell its number of ports; name it .s1p, .s2p and so on, or add [Number of Ports]"
        )
    if not 1 <= int(found[1]) <= MAX_PORTS:
        raise StudyError(f"{found[1]} ports are outside the limit of 1 to {MAX_PORTS}; export fewer")
    return int(found[1])


def _cleaned(lines: list[tuple[int, str]], ports_per_line: int | None) -> list[str]:
    """Lines as the standard spells them. With `ports_per_line`, each must be one whole record."""
    cleaned: list[str] = []
    records: list[tuple[float, str]] = []
    options = None
    for number, line in lines:
        if line.startswith("#"):
            found = _option_line(line, number)
            if options not in (None, found):
                raise StudyError("a second option line differs from the first; keep one", line=number)
            cleaned += [] if options else [found]
            options = found
        elif line.startswith("["):
            cleaned.append(" ".join(line.replace("]", "] ").replace(",", ".").split()))
        elif options is None:
            raise StudyError(
                f"{shown(line)} comes before the option line; begin comments with !, and state the unit "
                "and format first, as in `# GHz S RI R 50`",
                line=number,
            )
        elif ports_per_line is None:
            cleaned.append(" ".join(_numbers(line, number)))
        else:
            numbers, expected = _numbers(line, number), 1 + 2 * ports_per_line**2
            is_noise = (
                ports_per_line == 2 and len(numbers) == 5 and records and float(numbers[0]) <= records[-1][0]
            )
            if len(numbers) == expected:
                records.append((float(numbers[0]), " ".join(numbers)))
            elif not is_noise:
                message = (
                    f"{len(numbers)} numbers, where a {ports_per_line}-port "
                    f"row has {expected}; mend the row or the extension"
                )
                raise StudyError(message, line=number)
    # Sorted, because a two-port's falling frequency would be taken for the start of noise data.
    return cleaned + [record for _, record in sorted(records)]


def _numbers(line: str, number: int) -> list[str]:
    has_decimal_commas = "," in line and "." not in line and re.search(r"[^,;\s][\s;]+[^,;\s]", line)
    plain = line.replace(",", ".") if has_decimal_commas else line.replace(",", " ")
    numbers = plain.replace(";", " ").replace("D", "E").replace("d", "e").split()
    for token in numbers:
        if not _NUMBER.fullmatch(token):
            raise StudyError(
                f"{shown(token)} is not a number; mend the row, or begin a comment with !", line=number
            )
    return numbers


def _option_line(line: str, number: int) -> str:
    """The standard allows the options in any order and case, and leaves out those at their defaults."""
    options = {"unit": "ghz", "parameter": "s", "format": "ma"}
    resistances = []
    for word in re.sub(r"\br(?=\d)", "r ", line[1:].lower()).replace(";", " ").split():
        word = _CYRILLIC.get(word, word).strip(",")
        role = next((role for role, words in _OPTIONS.items() if word in words), None)
        if role:
            options[role] = word
        elif _NUMBER.fullmatch(word.replace(",", ".")):
            resistances.append(word.replace(",", "."))
        elif word not in ("r", "ohm", "ohms", "ω", ""):
            raise StudyError(
                f"unknown option {shown(word)}; write the line like `# GHz S RI R 50`", line=number
            )
    return f"# {' '.join(options.values())} r {' '.join(resistances) or 50}"
