"""The S parameters of a result, and their export as Touchstone files or as tables.

A network and a Touchstone file need every entry of the matrix with its phase. Where the user's own model
returns only some, they hold the first ports for which it returns all. Nothing is filled in.
"""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...forward.core.spec import Array, Complexes, Floats
from ...forward.network.ports import port_count, s_name, s_parameters
from ...forward.network.reference import Reference
from ..store import storage
from .text_exports import write_csv

if TYPE_CHECKING:
    import skrf

# Version 1 of Touchstone allows four complex values on a line.
_NUMBERS_PER_LINE = 8


class Scattering(NamedTuple):
    """One state's S parameters by name, at the ascending `frequency` in Hz. A real one is a magnitude.

    A `reference` of None means that S is normalised to each port's own mode, or that the model did not say.
    """

    frequency: Floats
    waves: Mapping[str, Array]
    reference: Reference | None

    def complete(self) -> tuple[Complexes, Reference | None] | None:
        """S of the complete ports, as (frequency, port, port), and their reference. None without S11."""
        ports = list(range(_complete_ports(self.waves)))
        if not ports:
            return None
        s = np.array([[self.waves[s_name(i + 1, j + 1)] for j in ports] for i in ports], dtype=complex)
        return np.moveaxis(s, 2, 0), self.reference and self.reference.of_ports(ports)

    def network(self, name: str) -> "skrf.Network | None":
        """The complete ports as a scikit-rf network. Ports without a reference are labelled 50 ohm."""
        import skrf

        if (complete := self.complete()) is None:
            return None
        s, reference = complete
        return skrf.Network(
            frequency=skrf.Frequency.from_f(self.frequency, unit="Hz"),
            s=s,
            z0=reference.ohms if reference else np.full(s.shape[:2], 50.0),
            s_def=reference.waves if reference and reference.ohms.imag.any() else "power",
            name=name,
        )

    @property
    def is_partial(self) -> bool:
        return _complete_ports(self.waves) < port_count(self.waves)


def waves_in(measures: Mapping[str, Array], frequency: Floats) -> dict[str, Array]:
    """The measures that are S parameters over these frequencies, column by column."""
    names = (s_name(*pair) for pair in s_parameters(measures).values())
    return {n: measures[n] for n in names if n in measures and measures[n].shape == frequency.shape}


def _complete_ports(waves: Mapping[str, Array]) -> int:
    """The largest n for which every Sij up to Snn is known with its phase. A wave of 0 needs none."""
    known = {name for name, wave in waves.items() if np.iscomplexobj(wave) or not wave.any()}
    ports = 0
    while all({s_name(ports + 1, k), s_name(k, ports + 1)} <= known for k in range(1, ports + 2)):
        ports += 1
    return ports


def partial_matrix_warnings(waves: Mapping[str, Array]) -> list[str]:
    """Warns that the network lacks some of the model's ports.

    A two-port that gives only S11 and S21 is usual, and gets no warning.
    """
    ports, complete = port_count(waves), _complete_ports(waves)
    if ports <= 2 or complete == ports:
        return []
    outcome = "there is no network and no Touchstone file"
    if complete:
        outcome = f"the network and the Touchstone file hold only {_first_ports(complete)}"
    count = sum(map(np.iscomplexobj, waves.values()))
    return [
        f"the model returns {count} of the {ports**2} S parameters of its {ports} ports with their phase, "
        f"so {outcome}; the export `csv` holds all that it returns"
    ]


def lacks_entries(states: Mapping[str, Scattering]) -> bool:
    return any(scattering.is_partial for scattering in states.values())


def why_no_touchstone(states: Mapping[str, Scattering]) -> str:
    if states:
        return "the model returns no S11 with its phase; return the whole complex matrix, or export csv"
    return "the result holds no S parameters; add a sweep to a device that has them"


def _first_ports(count: int) -> str:
    return {1: "port 1", 2: "ports 1 and 2"}.get(count, f"ports 1 to {count}")


def _file_stems(states: Mapping[str, Scattering]) -> Iterator[tuple[str, str, Scattering]]:
    """(file name without extension, state, its S parameters). The names differ even where case is ignored."""
    taken: list[str] = []
    for state, scattering in states.items():
        stem = "response-" + re.sub(r"[^\w-]", "_", state)[:60] if state else "response"
        if stem.lower() in taken:
            stem += f"-{len(taken)}"
        taken.append(stem.lower())
        yield stem, state, scattering


def write_tables(states: Mapping[str, Scattering], to: Path) -> list[Path]:
    """Write a CSV table for each state, with the real and imaginary parts of each wave or its magnitude."""
    paths = []
    for stem, _, scattering in _file_stems(states):
        columns: dict[str, Array] = {"frequency (Hz)": scattering.frequency}
        for name, wave in scattering.waves.items():
            if np.iscomplexobj(wave):
                columns |= {f"{name.upper()} re": wave.real, f"{name.upper()} im": wave.imag}
            else:
                columns[f"{name.upper()} mag"] = np.abs(wave)
        paths.append(to / f"{stem}.csv")
        write_csv(paths[-1], [list(columns), *np.column_stack(list(columns.values())).tolist()])
    return paths


def write_touchstones(states: Mapping[str, Scattering], title: str, to: Path) -> list[Path]:
    """Write a Touchstone file for each state that has a complete port."""
    paths = []
    for stem, state, scattering in _file_stems(states):
        if complete := scattering.complete():
            s, reference = complete
            name = " ".join(f"{title} {state}".split()).encode("ascii", "replace").decode()
            lines = [f"! wavefit design: {name}"]
            if scattering.is_partial:
                lines.append(
                    f"! Only {_first_ports(s.shape[1])} of {port_count(scattering.waves)}: "
                    "the model does not return the whole matrix"
                )
            lines += _touchstone_lines(scattering.frequency, s, reference)
            paths.append(to / f"{stem}.s{s.shape[1]}p")
            storage.write_text(paths[-1], "\n".join([*lines, ""]))
    return paths


def _touchstone_lines(frequency: Floats, s: Complexes, reference: Reference | None) -> list[str]:
    """S, as (frequency, port, port), with enough digits to read it back exactly.

    The file has Touchstone version 1, or version 2 if the ports' resistances differ. Reference impedances
    that are complex or vary with frequency fit neither version, so they go into comments as HFSS writes them.
    """
    resistances = reference.resistances if reference else (50.0,)
    ports, references = s.shape[1], [f"{z:.17g}" for z in resistances or ()]
    lines, records = [], _records(frequency, s)
    if reference is None:
        lines.append("! S is normalised to each port's own mode; the 50 ohm below is nominal")
    elif resistances is None:
        lines += ["! Data is not renormalized", f"! S-parameter uses the {reference.waves} definition"]
        impedances = np.ascontiguousarray(reference.ohms).view(float).tolist()
        records = [
            f"{record}\n! Port Impedance {' '.join(map(repr, z))}"
            for record, z in zip(records, impedances, strict=True)
        ]
    options = f"# Hz S RI R {references[0]}" if references else "# Hz S RI"
    if len(set(references)) <= 1:
        return [*lines, options, *records]
    return [
        "[Version] 2.0",
        options,
        f"[Number of Ports] {ports}",
        *(["[Two-Port Data Order] 21_12"] if ports == 2 else []),
        f"[Number of Frequencies] {len(frequency)}",
        f"[Reference] {' '.join(references)}",
        "[Network Data]",
        *records,
        "[End]",
    ]


def _records(frequency: Floats, s: Complexes) -> list[str]:
    """The text of each frequency.

    A two-port takes one line, by columns. Any other matrix goes by rows, each of which begins a line.
    """
    if s.shape[1] == 2:
        s = s.swapaxes(1, 2).reshape(-1, 1, 4)
    records = []
    for hertz, matrix in zip(frequency.tolist(), np.ascontiguousarray(s).view(float).tolist(), strict=True):
        lines = [
            " ".join(map(repr, row[start : start + _NUMBERS_PER_LINE]))
            for row in matrix
            for start in range(0, len(row), _NUMBERS_PER_LINE)
        ]
        records.append(f"{hertz!r} " + "\n  ".join(lines))
    return records
