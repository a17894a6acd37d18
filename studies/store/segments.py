"""Records the segments of a run, which `run.json` lists under the key `legs`.

A new run segment begins when a run is resumed with a larger budget, or after failed trials were retried.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from . import storage


@dataclass(frozen=True)
class Segment:
    """A part of a run in which the search restarts, with a warm start from the trials up to number `after`.

    `trials` and `time` are the budget, counted from the start of the whole run. `incumbent` is the trial that
    was the run's result before this segment, and `was_met` is that result's verdict. `coarse_solves` counts
    the coarse model's solves before this segment, which the journal does not record.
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
    """Record a new segment, replacing any that made no trial, and delete the old result and feedback."""
    record = storage.read_json(folder / storage.RUN)
    segments = [*(each for each in segments_of(record) if each.after < segment.after), segment]
    storage.write_run_record(folder, record | {"legs": [asdict(each) for each in segments]})
    for stale in (storage.RESULT, storage.FEEDBACK):
        storage.remove(folder / stale)
