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
_SYMBOLS = {"eps": "(?:e|eps|epsilon|ε|ϵ|permittivity)r?", "mu": "(?:u|mu|μ|permeability)r?"}
_TANGENT = "(?:(?:loss)?(?:tan|tg)(?:d|delta|δ)?|losstangent(?:tan(?:d|delta|δ))?|dissipationfactor)"
_IMAGINARY = "im|imag|imaginary"
# The titles that indicate each role, as `_plain_title` writes them.
_TITLES = {
    **{f"{name}'": rf"{s}(?:'|re|real|prime)?r?|(?:re|real){s}'?" for name, s in _SYMBOLS.items()},
    **{
        f"{name}''": rf"{s}(?:''|doubleprime|{_IMAGINARY})r?|(?:{_IMAGINARY}){s}(?:'')?"
        for name, s in _SYMBOLS.items()
    },
    "eps tangent": rf"(?:dielectric|electric)?{_TANGENT}(?:e|eps|ε)?|df",
    "mu tangent": rf"(?:magnetic|mag){_TANGENT}|{_TANGENT}(?:m|mu|μ)",
}
_TITLES["eps'"] += "|dk|dielectricconstant"
_TITLES["eps''"] += "|(?:dielectric)?loss(?:factor|index)"
_TITLES["mu''"] += "|magneticloss(?:factor|index)"
for _name, _symbol in _SYMBOLS.items():
    _TITLES[f"{_name} tangent"] += f"|{_symbol}''r?/{_symbol}'r?"
# Word processors and spreadsheets turn primes into these marks.
_PRIMES = str.maketrans(dict.fromkeys("′’‘´`", "'") | dict.fromkeys('"″”“', "''"))
# Columns with these titles are ignored.
_REMARKS = r"notes?|comments?|remarks?|index|no|#|unnamed:0"

# A loss and its tangent agree if they differ by no more than this share of the largest loss, which allows for
# figures rounded to two digits.
_LOSS_AGREEMENT = 0.05
# A transmission-line measurement finds a loss tangent to about this, so a smaller gain is noise.
_NOISE_TANGENT = 0.05
# A loss that is negative in this share of the rows is written with the opposite sign.
_OPPOSITE_SIGN_SHARE = 0.9
# The measured permeability of a non-magnetic sample stays this near to 1.
_NON_MAGNETIC = 0.1


# The result is cached, since a study may offer the same few tables for each of many layers.
@lru_cache(maxsize=32)
def parse_material(data: bytes, name: str, unit: str | None = None) -> tuple[Medium, tuple[str, ...]]:
    """The material in a file's bytes, and notes on what was assumed, which continue from the file's name.

    `unit` is the frequencies' unit, if the header does not give it.
    """
    with located_in(name, {}):
        blocks = [block for block in read_blocks(decode(data, name).text) if block.titles]
        if len(blocks) != 1:
            fault = (
                "several tables" if blocks else "no rows of numbers under a header that titles every column"
            )
            raise StudyError(f"found {fault}; give one, headed like {_EXAMPLE}")
        roles, notes = _roles(blocks[0])
        columns = dict(zip(roles.values(), blocks[0].read(roles, unit), strict=True))
        frequency = columns["frequency"]
        values = {symbol: _values(columns, symbol) for symbol in _SYMBOLS if f"{symbol}'" in columns}
        _refuse_gain(frequency, values)
        tables = {}
        for symbol, value in values.items():
            notes += _clipping_notes(frequency, value, symbol)
            passive = value.real + 1j * np.minimum(value.imag, 0)
            found = clean_network_data(NetworkData(frequency, passive[:, None, None]))
            tables[symbol] = Table.of(found.frequency, found.s[:, 0, 0])
    label = PurePath(name.replace("\\", "/")).stem
    return Medium(permittivity=tables["eps"], permeability=tables.get("mu"), name=label), tuple(notes)


def _plain_title(title: str) -> str:
    """The title in lower case, with plain primes, and without spaces, brackets or words that add nothing."""
    text = normalise_text(title.translate(_PRIMES)).lower()
    return re.sub(r"relative|\brel\b|\bpart\b|\bof\b|[\s_()\[\].-]", "", text)


def _role(title: str) -> str | None:
    """The role that a title names, as a whole or in two ways that agree, as `Loss factor (ε″)` does."""

    def named_by(text: str) -> str | None:
        plain = _plain_title(text)
        return next((role for role, pattern in _TITLES.items() if re.fullmatch(pattern, plain)), None)

    in_parts = {named_by(part) for part in re.split(r"[(\[,]", title)}
    if role := named_by(title) or (in_parts.pop() if len(in_parts) == 1 else None):
        return role
    return "frequency" if role_of(title) == "frequency" else None


def _roles(block: CsvBlock) -> tuple[dict[int, str], list[str]]:
    """The role of each column by its index, and notes. An unknown column is refused: it might hold a loss."""
    roles: dict[int, str] = {}
    notes = []
    for index, title in enumerate(block.titles):
        role, plain = _role(title), _plain_title(title)
        if role in roles.values():
            raise StudyError(f"two columns hold {role}; keep one")
        if role:
            roles[index] = role
        elif plain and not re.fullmatch(_REMARKS, plain):
            encoding = "" if title.isascii() else "; if that title looks garbled, save the file as UTF-8"
            raise StudyError(
                f"cannot tell what the column {short_repr(title)} holds; head them like {_EXAMPLE}{encoding}"
            )
        elif not plain and block.holds_data(index):
            raise StudyError(
                f"column {index + 1} has numbers but no title; remove it, or head the columns like {_EXAMPLE}"
            )
        if plain.endswith("lossfactor"):
            notes.append(
                f"has a column {short_repr(title)}, which is read as {role}; if it is a loss tangent, "
                "head it tan_delta or magnetic_tan_delta"
            )
    given = set(roles.values())
    for symbol in ("eps", "mu") if given & {"mu''", "mu tangent"} else ("eps",):
        if f"{symbol}'" not in given:
            raise StudyError(f"the table has no {symbol}'; head its columns like {_EXAMPLE}")
    return roles, notes


def _values(columns: Mapping[str, Floats], symbol: str) -> Complexes:
    """ε′ − jε″ or μ′ − jμ″ at each frequency. The loss is given directly or as a tangent, or else it is 0."""
    frequency, real = columns["frequency"], columns[f"{symbol}'"]
    by_tangent = real * columns.get(f"{symbol} tangent", 0.0)
    loss = columns.get(f"{symbol}''", by_tangent)
    row = np.abs(loss - by_tangent).argmax()
    if f"{symbol} tangent" in columns and abs(loss - by_tangent)[row] > _LOSS_AGREEMENT * np.abs(loss).max():
        raise StudyError(
            f"{symbol}'' is {loss[row]:.4g} at {_gigahertz(frequency[row])}, but the loss tangent makes it "
            f"{by_tangent[row]:.4g}; keep only the column that is right"
        )
    if np.any(is_zero := (real == 0) & (loss <= 0)):
        raise StudyError(f"{symbol} is 0 at {_gigahertz(frequency[is_zero][0])}; mend that row")
    return real - 1j * loss


def _gain(value: Complexes) -> Floats:
    """The sine of the loss angle with its sign reversed, which is positive where the loss is negative."""
    return value.imag / np.abs(value)


def _refuse_gain(frequency: Floats, values: Mapping[str, Complexes]) -> None:
    """Raises StudyError for a negative loss that the errors of a measurement do not explain.

    A measurement finds the product εμ much better than either factor, so it may show gain in one and too much
    loss in the other. Only gain in the product is therefore held to the size of noise.
    """
    for symbol, value in values.items():
        is_non_magnetic = symbol == "mu" and np.abs(value - 1).max() < _NON_MAGNETIC
        has_only_gain = value.imag.min() >= 0 and np.median(_gain(value)) > _NOISE_TANGENT
        if has_only_gain or (np.mean(value.imag > 0) >= _OPPOSITE_SIGN_SHARE and not is_non_magnetic):
            raise StudyError(
                f"{symbol} has gain at {_gigahertz(frequency[value.imag > 0][0])} and throughout the table, "
                f"as with the opposite sign convention; write the loss {symbol}'' as positive"
            )
    total = np.sum([_gain(value) for value in values.values()], axis=0)
    if total[row := total.argmax()] > _NOISE_TANGENT:
        symbol = max(values, key=lambda symbol: _gain(values[symbol])[row])
        raise StudyError(
            f"{symbol} has gain at {_gigahertz(frequency[row])}, more than noise explains; "
            "write loss as positive, or remove the rows where the measurement failed"
        )


def _clipping_notes(frequency: Floats, value: Complexes, symbol: str) -> list[str]:
    """A note that the negative losses are taken as 0, if there are any."""
    gain = _gain(value)
    if not (count := np.count_nonzero(gain > 0)):
        return []
    row, large = gain.argmax(), frequency[gain > _NOISE_TANGENT]
    note = (
        f"has a negative {symbol}'' in {count} of its {len(gain)} rows, down to {-value[row].imag:.3g} at "
        f"{_gigahertz(frequency[row])}; "
    )
    if not len(large):
        return [note + "that is taken as noise, and set to 0"]
    return [
        f"{note}it is set to 0, but in places from {_gigahertz(large.min())} to {_gigahertz(large.max())} "
        "it is more than noise, so the measurement is doubtful there, and the loss may be overstated"
    ]


def _gigahertz(frequency: float) -> str:
    return f"{frequency / 1e9:.6g} GHz"
