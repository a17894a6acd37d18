"""Reads a material's permittivity and permeability from a CSV table against frequency."""

import re
from collections.abc import Mapping
from functools import lru_cache
from pathlib import PurePath

import numpy as np

from ...forward.core.spec import Complexes, Floats
from ...forward.core.tables import Table
from ...forward.materials import Medium
from ...objectives.errors import StudyError, short_repr
from ...objectives.parsing.units import normalise_text
from .csv_columns import CsvBlock, read_blocks
from .csv_titles import role_of
from .documents import located_in
from .network_data import NetworkData, clean_network_data
from .text import decode

_EXAMPLE = "`frequency (GHz), eps', eps'', mu', mu''`, or eps_r, tan_delta, mu_r and magnetic_tan_delta"
_SYMBOLS = {"eps": "(?:e|eps|epsilon|ε|permittivity)r?", "mu": "(?:u|mu|μ|permeability)r?"}
_TANGENT = "(?:tan(?:d|delta|δ)?|losstan(?:gent)?|tg(?:d|δ))"
# The titles that indicate each role, in lower case and without spaces, brackets or underscores.
_TITLES = {
    **{f"{name}'": rf"{s}(?:'|re|real)?r?|(?:re|real){s}" for name, s in _SYMBOLS.items()},
    **{f"{name}''": rf"{s}(?:''|im|imag)r?|(?:im|imag){s}" for name, s in _SYMBOLS.items()},
    "eps tangent": rf"(?:dielectric|electric)?{_TANGENT}(?:e|eps|ε)?|df",
    "mu tangent": rf"(?:magnetic|mag){_TANGENT}|{_TANGENT}(?:m|mu|μ)",
}
_TITLES["eps'"] += "|dk|dielectricconstant"
# Columns with these titles, or with none, are ignored.
_REMARKS = r"(?:notes?|comments?|remarks?|index|no|#)?"


# The result is cached, since a study may offer the same few tables for each of many layers.
@lru_cache(maxsize=32)
def parse_material(data: bytes, name: str, unit: str | None = None) -> Medium:
    """The material in a file's bytes. `unit` is the frequencies' unit, if the header does not give it."""
    with located_in(name, {}):
        blocks = [block for block in read_blocks(decode(data, name).text) if block.titles]
        if len(blocks) != 1:
            fault = "several tables" if blocks else "no header above rows of numbers"
            raise StudyError(f"found {fault}; give one, headed like {_EXAMPLE}")
        roles = _roles(blocks[0])
        columns = dict(zip(roles.values(), blocks[0].read(roles, unit), strict=True))
        tables = {}
        for key, symbol in (("permittivity", "eps"), ("permeability", "mu")):
            if f"{symbol}'" in columns:
                found = clean_network_data(
                    NetworkData(columns["frequency"], _values(columns, symbol)[:, None, None])
                )
                tables[key] = Table.of(found.frequency, found.s[:, 0, 0])
    label = PurePath(name.replace("\\", "/")).stem
    return Medium(permittivity=tables["permittivity"], permeability=tables.get("permeability"), name=label)


def _roles(block: CsvBlock) -> dict[int, str]:
    """The role of each column, by its index. An unknown column is refused, since it might hold a loss."""
    roles: dict[int, str] = {}
    for index, title in enumerate(block.titles):
        plain = (
            re.sub(r"relative|[\s_()\[\].-]", "", normalise_text(title).lower())
            .replace("′", "'")
            .replace('"', "''")
        )
        role = next((role for role, pattern in _TITLES.items() if re.fullmatch(pattern, plain)), None)
        role = role or ("frequency" if role_of(title) == "frequency" else None)
        if role in roles.values():
            raise StudyError(f"two columns hold {role}; keep one")
        if role:
            roles[index] = role
        elif not re.fullmatch(_REMARKS, plain):
            raise StudyError(
                f"cannot tell what the column {short_repr(title)} holds; head them like {_EXAMPLE}"
            )
    given = set(roles.values())
    for symbol in ("eps", "mu") if given & {"mu''", "mu tangent"} else ("eps",):
        if f"{symbol}'" not in given:
            raise StudyError(f"the table has no {symbol}'; head its columns like {_EXAMPLE}")
    return roles


def _values(columns: Mapping[str, Floats], symbol: str) -> Complexes:
    """ε′ − jε″ or μ′ − jμ″ at each frequency. The loss is given directly or as a tangent, or else it is 0."""
    real = columns[f"{symbol}'"]
    loss = columns.get(f"{symbol}''", real * columns.get(f"{symbol} tangent", 0.0))
    faults = {
        "has gain": (loss < 0, "write loss as positive, and set noise below 0 to 0"),
        "is 0": ((real == 0) & (loss == 0), "mend that row"),
    }
    for fault, (rows, remedy) in faults.items():
        if np.any(rows):
            raise StudyError(f"{symbol} {fault} at {columns['frequency'][rows][0] / 1e9:.6g} GHz; {remedy}")
    return real - 1j * loss
