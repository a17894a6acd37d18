"""The legs of a run that was carried on after its first end, as run.json lists them."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from . import storage


@dataclass(frozen=True)
class Leg:
    """The search begins anew `after` a trial, from all that is known. Its limits count the whole run.

    `incumbent` is the trial that was the run's result until then, and `was_met` that result's verdict.
    `coarse_solves` counts those made until then, which no journal holds.
    """

    after: int
    trials: int | None
    time: float | None
    incumbent: int | None = None
    was_met: bool = False
    coarse_solves: int = 0


def legs_of(record: Mapping[str, Any]) -> list[Leg]:
    return [Leg(**fields) for fields in record.get("legs", [])]


def begin_leg(folder: Path, leg: Leg) -> None:
    """It takes the place of one that never got to a trial."""
    record = storage.read_json(folder / storage.RUN)
    legs = [*(each for each in legs_of(record) if each.after < leg.after), leg]
    storage.write_record(folder, record | {"legs": [asdict(each) for each in legs]})
    for stale in (storage.RESULT, storage.FEEDBACK):
        storage.remove(folder / stale)
