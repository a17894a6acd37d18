"""The legs of a run that was carried on after its first end, as run.json lists them."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from . import storage


@dataclass(frozen=True)
class Segment:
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


def segments_of(record: Mapping[str, Any]) -> list[Segment]:
    return [Segment(**fields) for fields in record.get("legs", [])]


def begin_segment(folder: Path, segment: Segment) -> None:
    """It takes the place of one that never got to a trial."""
    record = storage.read_json(folder / storage.RUN)
    segments = [*(each for each in segments_of(record) if each.after < segment.after), segment]
    storage.write_record(folder, record | {"legs": [asdict(each) for each in segments]})
    for stale in (storage.RESULT, storage.FEEDBACK):
        storage.remove(folder / stale)
