"""Reads Touchstone files of versions 1 and 2, and converts Z, Y, G and H parameters to S.

scikit-rf's reader is not used, since it gives wrong values for Y, G and H in version 1, and for two-ports in
a triangular format.
"""

import re
from pathlib import Path, PurePath

import numpy as np

from ...forward.core.spec import Complexes, Floats
from ...forward.network.reference import Reference
from ...objectives.errors import StudyError, short_repr
from .documents import located_in
from .network_data import MAX_PORTS, NetworkData, clean_network_data
from .text import MAX_DATA_BYTES, decode, read_bytes
from .touchstone_text import HERTZ, NumberedLine, OptionLine, TouchstoneSections, split_sections

_NOISE_ROW_LENGTH = 5
# For each type of matrix, 1 where a row gives its port's voltage, and −1 where it gives the current.
_ROW_SIGNS = {"z": (1,), "y": (-1,), "h": (1, -1), "g": (-1, 1)}
# The reference impedance of a differential, common or single-ended mode, relative to that of its ports.
_MODE_SCALE = {"d": 2.0, "c": 0.5, "s": 1.0}


def read_touchstone(path: Path) -> NetworkData:
    return parse_touchstone(read_bytes(path, MAX_DATA_BYTES), str(path))


def parse_touchstone(data: bytes, name: str) -> NetworkData:
    """The network in a file's bytes. The extension of `name` gives the number of ports if no keyword does."""
    with located_in(name, {}), np.errstate(all="ignore"):
        return clean_network_data(_TouchstoneReader(split_sections(decode(data, name).text), name).network())


class _TouchstoneReader:
    """Builds the network from a file's sections. `notes` collects what had to be assumed."""

    def __init__(self, sections: TouchstoneSections, name: str) -> None:
        self.sections, self.keywords, self.options = (
            sections,
            sections.keywords,
            sections.options or OptionLine(),
        )
        self.is_version_2 = not self.keywords.get("version", NumberedLine(0, "1")).text.startswith("1")
        self.ports = self._port_count(name)
        self.matrix_format = self._keyword_choice("matrix format", ("full", "lower", "upper"))
        self.notes: list[str] = []

    def network(self) -> NetworkData:
        records = self._records()
        matrix = self._matrix(_complex(records[:, 1::2], records[:, 2::2], self.options.format))
        reference = self._reference(len(records))
        frequency, is_s = records[:, 0] * HERTZ[self.options.unit], self.options.parameter == "s"
        if not is_s:
            matrix = self._to_s_parameters(matrix, reference)
        is_nominal = self.sections.find_comment("ohm below is nominal") or (
            reference.is_modal and not self.sections.impedances
        )
        return NetworkData(frequency, matrix, None if is_s and is_nominal else reference, tuple(self.notes))

    def _keyword_count(self, keyword: str) -> int | None:
        if keyword not in self.keywords:
            return None
        number, text = self.keywords[keyword]
        if not re.fullmatch(r"\d{1,9}", text):
            raise StudyError(f"found {short_repr(text)} for the {keyword}; give a whole number", line=number)
        return int(text)

    def _keyword_choice(self, keyword: str, known: tuple[str, ...]) -> str:
        """The keyword's value, which must be one of `known`. The first of those is the default."""
        number, text = self.keywords.get(keyword, NumberedLine(0, known[0]))
        if text.lower() not in known:
            raise StudyError(
                f"found {short_repr(text)} for the {keyword}; give {' or '.join(known)}", line=number
            )
        return text.lower()

    def _port_count(self, name: str) -> int:
        extension = re.search(r"(?i)\.[ghsyz](\d{1,6})p(\.txt)?$", PurePath(name).name)
        if (ports := self._keyword_count("number of ports")) is None:
            if extension is None:
                raise StudyError(
                    "cannot tell its number of ports; name it .s1p, .s2p and so on, or add [Number of Ports]"
                )
            ports = int(extension[1])
        if not 1 <= ports <= MAX_PORTS:
            raise StudyError(f"{ports} ports are outside the limit of 1 to {MAX_PORTS}; export fewer")
        return ports

    def _network_rows(self) -> list[tuple[int, list[float]]]:
        """The line number and the numbers of each row of data, without any rows of noise parameters."""
        rows = [(line.number, line.numbers()) for line in self.sections.rows]
        if self.ports == 2 and not self.is_version_2:
            return rows[: _noise_start([values for _, values in rows])]
        # A file may count its noise frequencies, yet leave out the keyword that should precede them.
        count = "noise data" not in self.keywords and self._keyword_count("number of noise frequencies")
        if count and all(len(values) == _NOISE_ROW_LENGTH for _, values in rows[-count:]):
            return rows[:-count]
        return rows

    def _records(self) -> Floats:
        """One row for each frequency, holding the frequency and then a pair of numbers for each entry."""
        ports, stated, rows = self.ports, self._keyword_count("number of frequencies"), self._network_rows()
        width = 1 + (2 * ports**2 if self.matrix_format == "full" else ports * (ports + 1))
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
        """Arranges each frequency's entries as a matrix, of shape (frequencies, ports, ports)."""
        ports = self.ports
        if self.matrix_format != "full":
            rows, columns = (
                np.tril_indices(ports) if self.matrix_format == "lower" else np.triu_indices(ports)
            )
            matrix = np.empty((len(entries), ports, ports), dtype=complex)
            matrix[:, rows, columns] = matrix[:, columns, rows] = entries
            return matrix
        matrix = entries.reshape(-1, ports, ports)
        if ports != 2:
            return matrix
        is_order_unstated = self.is_version_2 and "two-port data order" not in self.keywords
        if is_order_unstated and not np.allclose(matrix[:, 0, 1], matrix[:, 1, 0]):
            self.notes.append("lacks [Two-Port Data Order], so S21 is taken to come before S12")
        is_by_columns = self._keyword_choice("two-port data order", ("21_12", "12_21")) == "21_12"
        return matrix.swapaxes(1, 2) if is_by_columns else matrix

    def _reference(self, points: int) -> Reference:
        """The reference impedances, from the option line, from [Reference] or from a simulator's comments."""
        given = self.keywords.get("reference")
        stated = given.numbers() if given else list(self.options.resistances)
        if len(stated) not in (0, 1, self.ports) or min(stated, default=0) < 0:
            raise StudyError(
                f"the reference is {short_repr(stated)}; give one positive resistance, or one for each port",
                line=given and given.number,
            )
        ohms = np.tile(
            self._mixed_mode_references(np.broadcast_to(stated or 50.0, self.ports)) + 0j, (points, 1)
        )
        # Z, Y, G and H do not depend on the port impedances that a simulator reports in its comments.
        if self.options.parameter != "s":
            return Reference(ohms, False if self.is_version_2 else None)
        is_modal = None
        if self.sections.find_comment(r"not renormali[sz]ed"):
            is_modal = True
        elif self.sections.find_comment(r"exported from .*hfss|renormali[sz]ed to"):
            is_modal = False
        if self.sections.impedances:
            commented = self._commented_impedances(points)
            if stated and not is_modal and all(stated) and not np.allclose(commented, ohms):
                self.notes.append(
                    f"states {Reference(ohms)}, but its Port Impedance comments say {Reference(commented)}; "
                    "the comments are taken to be right"
                )
            ohms = commented
        waves = self.sections.find_comment(r"uses the (power|pseudo|traveling) definition")
        return Reference(ohms, is_modal, waves[1].lower() if waves else "traveling")

    def _commented_impedances(self, points: int) -> Complexes:
        """The impedances in the `! Port Impedance` comments, of shape (frequencies, ports).

        HFSS writes these at each frequency: one value for each port or, for terminal data, a matrix whose
        diagonal is used. Comments that do not fit the data give zeros, which stand for an unknown reference.
        """
        blocks, ports = self.sections.impedances, self.ports
        sizes = set(map(len, blocks))
        if len(blocks) not in (1, points) or sizes not in ({2 * ports}, {2 * ports**2}):
            self.notes.append(
                "has Port Impedance comments that do not fit its data, so no reference is known"
            )
            return np.zeros((points, ports), dtype=complex)
        commented = np.array(blocks).view(complex)
        return np.broadcast_to(
            commented if sizes == {2 * ports} else commented[:, :: ports + 1], (points, ports)
        )

    def _mixed_mode_references(self, ohms: Floats) -> Floats:
        """Converts the ports' references to those of the modes, if the data are mixed-mode.

        The modes then serve as the network's ports, in the order in which the file lists them.
        """
        if "mixed-mode order" not in self.keywords:
            return ohms
        number, text = self.keywords["mixed-mode order"]
        modes = re.findall(r"[dc]\d{1,2},\d{1,2}|s\d{1,2}", "".join(text.lower().split()))
        members = [[int(port) - 1 for port in mode[1:].split(",")] for mode in modes]
        # Every port must be counted twice: by a D and a C entry, or by one S entry that counts double.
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

    def _to_s_parameters(self, matrix: Complexes, reference: Reference) -> Complexes:
        """Converts Z, Y, G or H to S. Version 1 holds them normalised, and version 2 in ohms and siemens."""
        letter = self.options.parameter.upper()
        if letter in "GH" and self.ports != 2:
            raise StudyError(f"{letter} parameters describe two ports, not {self.ports}; export S instead")
        signs, identity = np.resize(_ROW_SIGNS[self.options.parameter], self.ports), np.eye(self.ports)
        if self.is_version_2:
            scale = reference.ohms[0].real ** (signs / 2)
            matrix = matrix / np.outer(scale, scale)
        try:
            return signs[:, None] * np.linalg.solve(matrix + identity, matrix - identity)
        except np.linalg.LinAlgError:
            raise StudyError(f"these {letter} parameters give an infinite S; check the option line") from None


def _noise_start(rows: list[list[float]]) -> int:
    """The index of the first noise row of a version 1 two-port, or the number of rows if it has none.

    A single short row above the last frequency is a truncated row of network data, not a noise row.
    """
    start = len(rows)
    while start and len(rows[start - 1]) == _NOISE_ROW_LENGTH:
        start -= 1
    if start == 0 or (start == len(rows) - 1 and rows[start][0] > rows[start - 1][0]):
        return len(rows)
    return start


def _complex(first: Floats, second: Floats, layout: str) -> Complexes:
    """Combines pairs of numbers in the format "ri", "ma" or "db". Angles are in degrees."""
    if layout == "ri":
        return first + 1j * second
    return (10 ** (first / 20.0) if layout == "db" else first) * np.exp(1j * second * np.pi / 180)
