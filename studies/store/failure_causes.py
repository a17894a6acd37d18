"""The cause of each failed trial, kept beside the journal, which holds only the message.

`failure_causes.jsonl` has one JSON object per line. It exists only if a trial has failed.
"""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import orjson

from ...objectives.problem.failures import FailureCause
from .storage import FORMAT

_FILE = "failure_causes.jsonl"
# Version 0.1 stored no causes, so those of its runs are read from the messages that it wrote.
_EARLIER_MESSAGES = {
    "is NaN, infinite or absent": FailureCause.NOT_FINITE,
    "its worker process died": FailureCause.PROCESS,
    "timed out: ": FailureCause.PROCESS,
    "it killed every Dask worker": FailureCause.PROCESS,
    "the run was stopped": FailureCause.PROCESS,
}


def record_causes(folder: Path, failures: Mapping[int, str]) -> None:
    """Append the causes of these failures, which are keyed by trial number."""
    causes = {
        str(trial): getattr(failure, "cause", FailureCause.SOLVER) for trial, failure in failures.items()
    }
    with (folder / _FILE).open("ab") as file:
        # The leading newline ends any line that a kill left unfinished.
        file.write(b"\n" + orjson.dumps({"format": FORMAT, "causes": causes}))


def read_causes(folder: Path, failures: Mapping[int, str]) -> dict[int, FailureCause]:
    """The cause of each journalled failure, by trial number. A later line overrides an earlier one."""
    stored: dict[str, str] = {}
    if (folder / _FILE).exists():
        for line in (folder / _FILE).read_bytes().splitlines():
            with suppress(orjson.JSONDecodeError):
                stored |= orjson.loads(line)["causes"]
    return {
        trial: FailureCause(stored.get(str(trial)) or _earlier_cause(message))
        for trial, message in failures.items()
    }


def _earlier_cause(message: str) -> FailureCause:
    return next((cause for text, cause in _EARLIER_MESSAGES.items() if text in message), FailureCause.SOLVER)
