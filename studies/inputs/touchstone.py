"""Touchstone 1 and 2. scikit-rf's reader is wrong for version 1 Y, G and H, and for triangular two-ports."""

import re
from pathlib import Path, PurePath

import numpy as np

from ...forward.core.spec import Complexes, Floats
from ...forward.network.reference import Reference
from ...objectives.errors import StudyError, shown
from .network_data import MAX_PORTS, NetworkData, checked
from .text import MAX_DATA_BYTES, decode, read_bytes
from .touchstone_text import HERTZ, Line, Options, Parts, sort_lines

_NOISE_ROW = 5
# What each port's row of the matrix gives: 1 for its voltage, −1 for its current.
_GIVES = {"z": (1,), "y": (-1,), "h": (1, -1), "g": (-1, 1)}
# A mode's reference, in units of that of its single-ended ports.
_MODE_SCALE = {"d": 2.0, "c": 0.5, "s": 1.0}


def read_touchstone(path: Path) -> NetworkData:
    return parse_touchstone(read_bytes(path, MAX_DATA_BYTES), str(path))


def parse_touchstone(data: bytes, name: str) -> NetworkData:
    try:
        with np.errstate(all="ignore"):
            return checked(_Reader(sort_lines(decode(data, name).text), name).network())
    except StudyError as error:
        error.file = name
        raise


class _Reader:
    def __init__(self, parts: Parts, name: str) -> None:
        self.parts, self.keywords, self.options = parts, parts.keywords, parts.options or Options()
        self.is_version_2 = not self.keywords.get("version", Line(0, "1")).text.startswith("1")
        self.ports = self._port_count(name)
        self.shape = self._word("matrix format", ("full", "lower", "upper"))
        self.notes: list[str] = []

    def network(self) -> NetworkData:
        records = self._records()
        matrix = self._matrix(_complex(records[:, 1::2], records[:, 2::2], self.options.format))
        reference = self._reference(len(records))
        if self.options.parameter != "s":
            matrix = self._scattering(matrix, reference)
        elif self.parts.remarks("ohm below is nominal") or (reference.is_modal and not self.parts.impedances):
            return NetworkData(records[:, 0] * HERTZ[self.options.unit], matrix, None, tuple(self.notes))
        return NetworkData(records[:, 0] * HERTZ[self.options.unit], matrix, reference, tuple(self.notes))

    def _count(self, keyword: str) -> int | None:
        if keyword not in self.keywords:
            return None
        number, text = self.keywords[keyword]
        if not re.fullmatch(r"\d{1,9}", text):
            raise StudyError(f"found {shown(text)} for the {keyword}; give a whole number", line=number)
        return int(text)

    def _word(self, keyword: str, known: tuple[str, ...]) -> str:
        number, text = self.keywords.get(keyword, Line(0, known[0]))
        if text.lower() not in known:
            raise StudyError(f"found {shown(text)} for the {keyword}; give {' or '.join(known)}", line=number)
        return text.lower()

    def _port_count(self, name: str) -> int:
        extension = re.search(r"(?i)\.[ghsyz](\d{1,6})p(\.txt)?$", PurePath(name).name)
        ports = self._count("number of ports")
        if ports is None and extension is None:
            raise StudyError(
                "cannot tell its number of ports; name it .s1p, .s2p and so on, or add [Number of Ports]"
            )
        ports = int(extension[1]) if ports is None and extension else ports or 0
        if not 1 <= ports <= MAX_PORTS:
            raise StudyError(f"{ports} ports are outside the limit of 1 to {MAX_PORTS}; export fewer")
        return ports

    def _records(self) -> Floats:
        """One row for each frequency: it, then the pairs of numbers."""
        ports, stated = self.ports, self._count("number of frequencies")
        width = 1 + (2 * ports**2 if self.shape == "full" else ports * (ports + 1))
        rows = [(line.number, line.numbers()) for line in self.parts.rows]
        if ports == 2 and not self.is_version_2:
            rows = rows[: _noise_start([values for _, values in rows])]
        elif "noise data" not in self.keywords and (noise := self._count("number of noise frequencies")):
            rows = rows[:-noise] if all(len(values) == _NOISE_ROW for _, values in rows[-noise:]) else rows
        may_wrap, filled = self.is_version_2 or ports > 2, 0
        for number, values in rows:
            filled += len(values)
            if filled > width or (filled < width and (not may_wrap or number == rows[-1][0])):
                raise StudyError(
                    f"{filled} numbers, where a {ports}-port row has {width}; mend the row or the extension",
                    line=number,
                )
            filled %= width
        records = np.array([value for _, values in rows for value in values]).reshape(-1, width)
        if stated not in (None, len(records)) or not len(records):
            of_stated = f" of the {stated} it states" if stated else ""
            raise StudyError(f"the file holds {len(records)} frequencies{of_stated}; export it again")
        return records

    def _matrix(self, entries: Complexes) -> Complexes:
        ports = self.ports
        if self.shape != "full":
            rows, columns = np.tril_indices(ports) if self.shape == "lower" else np.triu_indices(ports)
            matrix = np.empty((len(entries), ports, ports), dtype=complex)
            matrix[:, rows, columns] = matrix[:, columns, rows] = entries
            return matrix
        matrix = entries.reshape(-1, ports, ports)
        if ports != 2:
            return matrix
        is_open = self.is_version_2 and "two-port data order" not in self.keywords
        if is_open and not np.allclose(matrix[:, 0, 1], matrix[:, 1, 0]):
            self.notes.append("lacks [Two-Port Data Order], so S21 is taken to come before S12")
        is_by_columns = self._word("two-port data order", ("21_12", "12_21")) == "21_12"
        return matrix.swapaxes(1, 2) if is_by_columns else matrix

    def _reference(self, points: int) -> Reference:
        given = self.keywords.get("reference")
        stated = given.numbers() if given else list(self.options.resistances)
        if len(stated) not in (0, 1, self.ports) or min(stated, default=0) < 0:
            raise StudyError(
                f"the reference is {shown(stated)}; give one positive resistance, or one for each port",
                line=given and given.number,
            )
        ohms = np.tile(self._by_mode(np.broadcast_to(stated or 50.0, self.ports)) + 0j, (points, 1))
        # Z, Y, G and H do not depend on what a simulator found at its ports.
        if self.options.parameter != "s":
            return Reference(ohms, False if self.is_version_2 else None)
        is_modal = None
        if self.parts.remarks(r"not renormali[sz]ed"):
            is_modal = True
        elif self.parts.remarks(r"exported from .*hfss|renormali[sz]ed to"):
            is_modal = False
        if self.parts.impedances:
            noted = self._noted_impedances(points)
            if stated and not is_modal and all(stated) and not np.allclose(noted, ohms):
                self.notes.append(
                    f"states {Reference(ohms)}, but its Port Impedance comments say {Reference(noted)}; "
                    "the comments are taken to be right"
                )
            ohms = noted
        waves = self.parts.remarks(r"uses the (power|pseudo|traveling) definition")
        return Reference(ohms, is_modal, waves[1].lower() if waves else "traveling")

    def _noted_impedances(self, points: int) -> Complexes:
        """HFSS notes them at each frequency: one for each port, or for terminals a matrix."""
        blocks, ports = self.parts.impedances, self.ports
        sizes = set(map(len, blocks))
        if len(blocks) not in (1, points) or sizes not in ({2 * ports}, {2 * ports**2}):
            self.notes.append(
                "has Port Impedance comments that do not fit its data, so no reference is known"
            )
            return np.zeros((points, ports), dtype=complex)
        noted = np.array(blocks).view(complex)
        return np.broadcast_to(noted if sizes == {2 * ports} else noted[:, :: ports + 1], (points, ports))

    def _by_mode(self, ohms: Floats) -> Floats:
        """The ports of mixed-mode data are its modes, in the order listed."""
        if "mixed-mode order" not in self.keywords:
            return ohms
        number, text = self.keywords["mixed-mode order"]
        modes = re.findall(r"[dc]\d{1,2},\d{1,2}|s\d{1,2}", "".join(text.lower().split()))
        members = [[int(port) - 1 for port in mode[1:].split(",")] for mode in modes]
        uses = sorted(port for ports in members for port in ports * (2 // len(ports)))
        if len(set(modes)) != self.ports or uses != sorted([*range(self.ports)] * 2):
            raise StudyError(
                "the mixed-mode order must give each port one S entry, or a D and a C entry; export it again",
                line=number,
            )
        if any(len(set(ohms[ports])) > 1 for ports in members):
            raise StudyError("the two ports of a mixed-mode pair need the same reference", line=number)
        listed = ", ".join(f"{index} is {mode.upper()}" for index, mode in enumerate(modes, start=1))
        self.notes.append(f"holds mixed-mode data, so its ports are modes: {listed}")
        return np.array([_MODE_SCALE[m[0]] * ohms[ports[0]] for m, ports in zip(modes, members, strict=True)])

    def _scattering(self, matrix: Complexes, reference: Reference) -> Complexes:
        """S from Z, Y, G or H, which version 1 holds normalised and version 2 in ohms and siemens."""
        letter = self.options.parameter.upper()
        if letter in "GH" and self.ports != 2:
            raise StudyError(f"{letter} parameters describe two ports, not {self.ports}; export S instead")
        gives, unit = np.resize(_GIVES[self.options.parameter], self.ports), np.eye(self.ports)
        if self.is_version_2:
            scale = reference.ohms[0].real ** (gives / 2)
            matrix = matrix / np.outer(scale, scale)
        try:
            return gives[:, None] * np.linalg.solve(matrix + unit, matrix - unit)
        except np.linalg.LinAlgError:
            raise StudyError(f"these {letter} parameters give an infinite S; check the option line") from None


def _noise_start(rows: list[list[float]]) -> int:
    """Where the noise rows of a version 1 two-port begin. One short row past the sweep is a broken one."""
    start = len(rows)
    while start and len(rows[start - 1]) == _NOISE_ROW:
        start -= 1
    if start == 0 or (start == len(rows) - 1 and rows[start][0] > rows[start - 1][0]):
        return len(rows)
    return start


def _complex(first: Floats, second: Floats, layout: str) -> Complexes:
    if layout == "ri":
        return first + 1j * second
    return (10 ** (first / 20.0) if layout == "db" else first) * np.exp(1j * second * np.pi / 180)
