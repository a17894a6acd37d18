from contextlib import closing

import numpy as np
import pytest

from wavefit.studies import StudyError
from wavefit.studies.store import journal


def test_trials_rank_by_violation_then_objective_then_margin():
    objective = np.array([0.0, 2.0, np.nan, 1.0, 1.0, 5.0, 0.0])
    violation = np.array([np.nan, -3.0, -1.0, -1.0, -2.0, 0.5, 1.0])
    assert journal.rank_order(objective, violation).tolist() == [4, 3, 1, 2, 5, 6, 0]


@pytest.mark.parametrize("size", [1, 2, 5000])
def test_a_damaged_line_is_an_error_only_if_rows_follow_it(size, tmp_path):
    with closing(journal.JournalWriter(tmp_path, journal.Header((), (), {}))) as writer:
        writer.append(np.ones((3, 6)), {1: "no mesh"})
    path = tmp_path / journal.JOURNAL
    intact = path.read_bytes()
    path.write_bytes(intact + b"[4.0,0.")
    blocks = list(journal.read_rows(tmp_path, size=size))
    assert sum(len(block.numbers) for block in blocks) == 3 and blocks[-1].end == len(intact)
    path.write_bytes(intact + b"[4.0,0.\n[5,0,0,0,0,0]\n")
    with pytest.raises(StudyError, match=f"byte {len(intact)} is damaged"):
        list(journal.read_rows(tmp_path, size=size))
