"""Formats journal rows as MLflow's JSON tables and as `trials.csv`.

Rows that hold only numbers are formatted a whole column at a time, so a million trials take seconds.
"""

import numpy as np
import orjson

from .journal import (
    FIXED_COLUMNS,
    OBJECTIVE,
    RELAXED,
    SECONDS,
    STAGE,
    TRIAL,
    VIOLATION,
    Header,
    Rows,
    trial_table,
)


def column_names(header: Header) -> list[str]:
    return list(trial_table(header, Rows(np.empty((0, header.width)), {}, 0)))


def _cells(numbers: np.ndarray) -> list[bytes]:
    """Format a vector or a matrix as one string per row, with commas between the numbers."""
    text = orjson.dumps(np.ascontiguousarray(numbers), option=orjson.OPT_SERIALIZE_NUMPY)
    return text[2:-2].split(b"],[") if numbers.ndim == 2 else text[1:-1].split(b",")


def _numeric_lines(
    header: Header, rows: Rows, booleans: tuple[bytes, bytes] = (b"false", b"true")
) -> list[bytes] | None:
    """Format the rows of `trial_table` as comma-separated JSON values. `booleans` spells (false, true).

    Returns None if any row holds text, that is, a failure's reason or the option of a choice variable.
    """
    if rows.failures or header.options:
        return None
    numbers = rows.numbers
    is_feasible = (numbers[:, VIOLATION] <= 0) & (numbers[:, RELAXED] == 0)
    violation = np.where(np.isfinite(numbers[:, VIOLATION]), np.maximum(numbers[:, VIOLATION], 0), np.nan)
    columns = (
        _cells(numbers[:, TRIAL].astype(np.int64)),
        _cells(numbers[:, OBJECTIVE]),
        [booleans[flag] for flag in is_feasible.tolist()],
        _cells(np.column_stack([numbers[:, len(FIXED_COLUMNS) :], violation])),
        [b"null"] * len(numbers),
        _cells(numbers[:, STAGE].astype(np.int64)),
        _cells(numbers[:, SECONDS]),
    )
    return list(map(b",".join, zip(*columns, strict=True)))


def json_table(header: Header, rows: Rows) -> str:
    """Format rows as a table artifact of MLflow."""
    if (lines := _numeric_lines(header, rows)) is None:
        data = orjson.dumps(list(zip(*trial_table(header, rows).values(), strict=True)))
    else:
        data = b"[[" + b"],[".join(lines) + b"]]"
    return (b'{"columns":' + orjson.dumps(column_names(header)) + b',"data":' + data + b"}").decode()


def csv_text(header: Header, rows: Rows) -> str | None:
    """Format rows as CSV, or return None if they hold text, which the caller must quote."""
    lines = _numeric_lines(header, rows, (b"False", b"True"))
    return None if lines is None else (b"\r\n".join(lines) + b"\r\n").replace(b"null", b"").decode()
