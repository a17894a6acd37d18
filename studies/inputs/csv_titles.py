"""Works out from a column's title which quantity the column holds, and in which role.

In `S21 (dB)`, for example, the quantity is "s21" and the role is "db". A role is the part of a complex value
that the column gives, such as its real part or its phase in degrees, or else the frequency.
"""

import re
from typing import NamedTuple

from ...forward.network.ports import port_pair, s_name

# A quantity is either a numbered S parameter, such as "s21", or one of these, which messages quote.
REFLECTION, TRANSMISSION, REFERENCE = "a reflection", "a transmission", "the reference impedance"
IMMITTANCE, OTHER = "an impedance or admittance", "another quantity"

# The words that indicate each role. The first role that matches a title is taken.
_ROLES = {
    "frequency": r"f|freq\w*|fréq\w*|stimulus|частота|[kmgt]?hz|[кмг]?гц",
    "vswr": r"v?swr|ксвн?",
    "loss": r"(return|insertion)?loss|rl|il|attenuation|потери|затухание",
    "db": r"db|дб|logmag\w*|mlog",
    "rad": r"rad|radians?|рад",
    "deg": r"deg|degrees?|°|град",
    "real": r"re|real\w*|res",
    "imag": r"im|imag\w*|ims",
    "phase": r"phase|c?ang|angle|arg|фаза",
    "mag": r"mag|magnitude|linmag|mlin|abs|amplitude|modulus|модуль|\|",
}
# Matches an entry of a network matrix, such as S11, S_11, S1,1, S[2][1] or Sdd21. That includes CST's
# S2(1),1(1) and SZmax(1),Zmin(1), and HFSS's St(out,in) and S(2:1,1:1).
_MATRIX_ENTRY = re.compile(
    r"(?:(?<![a-z])|(?<=re)|(?<=im)|(?<=db)|(?<=mag)|(?<=ang)|(?<=real))"
    r"(s|[zy]|[hgt](?=[ _(]?[12],?[12])|abcd)(t|[dcs]{2})?[ _]?(?:"
    r"\{?(\d)(\d)(?!\d|,\d\d?(?![^\W_])|\(\d+\),)"
    r"|[(\[{]([\w:]+)(?:, ?|\]\[)([\w:]+)[)\]}]"
    r"|((?:\d\d?|zm[a-z]{2})(?:\(\d+\))?)[,_]((?:\d\d?|zm[a-z]{2})(?:\(\d+\))?))"
)
# Matches a port's name, followed by an optional mode or terminal.
_PORT = re.compile(r"(.*?)(?:[:(](\d+)\)?|_t\d+)?")
# Matches a remark such as Z0=50 or 50 ohm, which does not make its column an impedance.
_OHMS_REMARK = re.compile(r"\bz[0o] ?= ?[\d.]+( ?(ohms?|ω))?|\b[\d.]+ ?(ohms?|ω)")
# Matches a line that states a real reference impedance: Sonnet's `R 75`, a Touchstone option line, `Z0 = 75`
# or `Reference impedance: 75 ohm`.
_STATED_REFERENCE = re.compile(
    r"(?im)^[#!% ]*(?:(?:[kmg]?hz +s +(?:ri|ma|db) +)?r|z[0o]|zref"
    r"|(?:ref\.?|reference|port|system) ?imp[a-z.]*)"
    r" ?(?:[(\[](?:ohms?|ω)[)\]])?[ :=]+(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?) ?(?:ohms?|ω)?[ ,;]*$"
)
_QUANTITIES = {
    REFERENCE: r"ref(erence)? imp\w*|zref|z0|zo|port ?z[0o]",
    IMMITTANCE: r"[zy](in|out|[ls]|re|im|real|imag|mag)?|(re|im|mag)[zy]|[rx][sp]?|[gb] m?s|[km]?ohms?|ω|ом"
    r"|siemens|impedance|admittance|resistance|reactance|conductance|susceptance|импеданс|сопротивление",
    OTHER: r"delay|capacitance|inductance|quality|power|dbm|dbuv|mu|percent|mismatch"
    r"|reflectance|transmittance",
    "s22": r"output (return|reflection|v?swr)\w*",
    REFLECTION: r"return ?loss|rl|v?swr|ксвн?|refl\w*|gamma|γ|rho|отражени\w*",
    TRANSMISSION: r"(insertion)?loss|il|transm\w*|thru|through|gain|attenuation|isolation"
    r"|передач\w*|затухание",
}


class ColumnTitle(NamedTuple):
    """What a title says.

    `role` is a key of _ROLES, or None. `quantity` is empty if the title names none. `trace` identifies an
    instrument's trace or memory, such as "t1" for Trc1.
    """

    text: str
    role: str | None
    quantity: str
    trace: str = ""


def is_numbered_s(quantity: str) -> bool:
    """Whether the quantity is an S parameter with its two port numbers, such as "s21"."""
    return port_pair(quantity) is not None


def names_high_port(titles: list[str]) -> bool:
    """Whether a title can only mean a port above 9, as S1_12 and S10_1 do."""
    return any(re.search(r"(?i)s(\d_[1-9]\d|[1-9]0_\d\d?)(?![^\W_])", title) for title in titles)


def role_of(text: str) -> str | None:
    plain = re.sub(r"log\W?mag", "logmag", text.lower())
    words = re.findall(r"[^\W\d_]+|[°|]", _MATRIX_ENTRY.sub(" ", plain))
    roles = [role for role, pattern in _ROLES.items() if any(re.fullmatch(pattern, word) for word in words)]
    # "Return loss phase" is an angle.
    angles = [role for role in roles if role in ("rad", "deg", "phase")]
    return next(iter(angles if roles[:1] == ["loss"] and angles else roles), None)


def read_title(text: str, many_ports: bool = False) -> ColumnTitle:
    """With `many_ports`, S12_1 is the wave from port 1 to port 12. Otherwise it is a first trace of S12."""
    plain = _OHMS_REMARK.sub(" ", text.lower())
    if many_ports:
        plain = re.sub(r"(?<=s\d\d)_(?=\d)", ",", plain)
    trace = re.search(r"(tr(?:c|ace)?|mem)[ _]?(\d+)", plain)
    return ColumnTitle(text, role_of(text), _quantity(plain), trace[1][0] + trace[2] if trace else "")


def _quantity(title: str) -> str:
    """The quantity that a lower-case title names, or "" if it names none."""
    words = " ".join(re.findall(r"[^\W_]+", title))
    named = next((name for name, pattern in _QUANTITIES.items() if re.search(rf"\b({pattern})\b", words)), "")
    entries = list(_MATRIX_ENTRY.finditer(title))
    if named in (REFERENCE, IMMITTANCE, OTHER):
        return named
    if len({entry[0] for entry in entries}) > 1 or re.search(r"\^2|%", title):
        return OTHER
    if not entries:
        return named
    letter, modes, *ports = entries[0].groups()
    if letter != "s":
        return IMMITTANCE if letter in "zy" else OTHER
    (row, row_mode), (column, column_mode) = (_port(text) for text in ports if text)
    # A conversion from one mode to another, such as Sdc11, is not a reflection.
    if row_mode != column_mode or len(set(modes or "s")) > 1:
        return OTHER
    if pair := port_pair(f"s{row}_{column}"):
        return s_name(*pair)
    return REFLECTION if row == column else TRANSMISSION


def _port(text: str) -> tuple[str, str]:
    """Returns the port and its mode. A port whose name ends in a number is reduced to that number."""
    match = _PORT.fullmatch(text)
    assert match is not None
    return re.sub(r"^\D+(?=\d+$)", "", match[1]), match[2] or "1"


def stated_reference(preamble: str) -> float | None:
    """The reference impedance in ohms that the text above a header states; None if it has none or several."""
    stated = {float(ohms.replace(",", ".")) for ohms in _STATED_REFERENCE.findall(preamble)}
    return stated.pop() if len(stated) == 1 else None


def is_librevna(titles: list[str]) -> bool:
    """Whether LibreVNA wrote these titles.

    It names no units. Its frequencies are in hertz, its `Magnitude` is in dB, and its phase is in degrees.
    """
    parts = (re.fullmatch(r".+_([A-Z][A-Za-z ()]*)", title) for title in titles[1:])
    names = {part and part[1] for part in parts}
    is_known = bool(names & {"Magnitude", "Magnitude (linear)", "Real", "VSWR"})
    return titles[:1] == ["Frequency"] and None not in names and is_known
