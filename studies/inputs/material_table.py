"""A material's permittivity and permeability from a table against frequency."""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from pathlib import PurePath
from typing import Any

import numpy as np

from ...forward.core.spec import Complexes, Floats
from ...forward.core.tables import Table
from ...forward.materials import Medium
from ...objectives.errors import StudyError, Where, shown
from ...objectives.parsing.units import tidy
from .csv_columns import Block, read_blocks
from .csv_titles import role_of
from .network_data import NetworkData, checked
from .references import mappings_in
from .text import decode

_EXAMPLE = "`frequency (GHz), eps', eps'', mu', mu''`, or eps_r, tan_delta, mu_r and magnetic_tan_delta"
_SYMBOLS = {"eps": "(?:e|eps|epsilon|ε|permittivity)r?", "mu": "(?:u|mu|μ|permeability)r?"}
_TANGENT = "(?:tan(?:d|delta|δ)?|losstan(?:gent)?|tg(?:d|δ))"
# Titles in lower case, without spaces, brackets and underscores.
_TITLES = {
    **{f"{name}'": rf"{s}(?:'|re|real)?r?|(?:re|real){s}" for name, s in _SYMBOLS.items()},
    **{f"{name}''": rf"{s}(?:''|im|imag)r?|(?:im|imag){s}" for name, s in _SYMBOLS.items()},
    "eps tangent": rf"(?:dielectric|electric)?{_TANGENT}(?:e|eps|ε)?|df",
    "mu tangent": rf"(?:magnetic|mag){_TANGENT}|{_TANGENT}(?:m|mu|μ)",
}
_TITLES["eps'"] += "|dk|dielectricconstant"
_REMARKS = r"(?:notes?|comments?|remarks?|index|no|#)?"


def material_places(document: Mapping[str, Any]) -> Callable[[Where], bool]:
    """Tells whether a place in the study holds a layer's material: itself, as a choice or through a name."""
    used = (raw.get("material") for _, raw in mappings_in(document))
    names = {name.strip() for name in used if isinstance(name, str)}

    def is_material(where: Where) -> bool:
        where = where[:-2] if where[-2:-1] == ("choices",) else where
        if (where[:1], len(where)) in ((("variables",), 2), (("states",), 3)):
            return where[-1] in names
        return where[-1:] == ("material",) or where[-2:-1] == ("materials",)

    return is_material


# A study may offer the same few tables for each of many layers.
@lru_cache(maxsize=32)
def parse_material(data: bytes, name: str, unit: str | None = None) -> Medium:
    """`unit` is that of the frequencies, where the header does not give it."""
    try:
        blocks = [block for block in read_blocks(decode(data, name).text) if block.titles]
        if len(blocks) != 1:
            fault = "several tables" if blocks else "no header above rows of numbers"
            raise StudyError(f"found {fault}; give one, headed like {_EXAMPLE}")
        roles = _roles(blocks[0])
        columns = dict(zip(roles.values(), blocks[0].read(roles, unit), strict=True))
        tables = {}
        for key, symbol in (("permittivity", "eps"), ("permeability", "mu")):
            if f"{symbol}'" in columns:
                found = checked(NetworkData(columns["frequency"], _values(columns, symbol)[:, None, None]))
                tables[key] = Table.of(found.frequency, found.s[:, 0, 0])
    except StudyError as error:
        error.file = name
        raise
    label = PurePath(name.replace("\\", "/")).stem
    return Medium(permittivity=tables["permittivity"], permeability=tables.get("permeability"), name=label)


def _roles(block: Block) -> dict[int, str]:
    """A column that is not understood is refused, since it may hold a loss."""
    roles: dict[int, str] = {}
    for index, title in enumerate(block.titles):
        plain = (
            re.sub(r"relative|[\s_()\[\].-]", "", tidy(title).lower()).replace("′", "'").replace('"', "''")
        )
        role = next((role for role, pattern in _TITLES.items() if re.fullmatch(pattern, plain)), None)
        role = role or ("frequency" if role_of(title) == "frequency" else None)
        if role in roles.values():
            raise StudyError(f"two columns hold {role}; keep one")
        if role:
            roles[index] = role
        elif not re.fullmatch(_REMARKS, plain):
            raise StudyError(f"cannot tell what the column {shown(title)} holds; head them like {_EXAMPLE}")
    given = set(roles.values())
    for symbol in ["eps", *["mu"] * bool(given & {"mu''", "mu tangent"})]:
        if f"{symbol}'" not in given:
            raise StudyError(f"the table has no {symbol}'; head its columns like {_EXAMPLE}")
    return roles


def _values(columns: Mapping[str, Floats], symbol: str) -> Complexes:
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
