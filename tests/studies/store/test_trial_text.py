import json
from contextlib import closing

import numpy as np
import pandas
import pytest

from wavefit.studies.outputs.text_exports import write_trials
from wavefit.studies.store import journal, trial_text


@pytest.mark.parametrize("failures", [{}, {1: "=no, mesh"}])
def test_json_tables_and_csv_match_the_journal(failures, tmp_path):
    header = journal.Header(("a", "stage"), ("goal",), {})
    rows = [[1, 0.5, 0, 0, 1e-7, -1, 0.1, np.nan, 3], [2, 0.75, 1, 1, np.inf, np.inf, 1 / 3, 1e22, np.nan]]
    with closing(journal.JournalWriter(tmp_path, header)) as writer:
        writer.append(np.array(rows), failures)
    expected = {
        "trial": [1, 2],
        "objective": [1e-7, None],
        "feasible": [True, False],
        "a": [0.1, 1 / 3],
        "variable stage": [None, 1e22],
        "goal": [3, None],
        "violation": [0, None],
        "failure": [None, failures.get(1)],
        "stage": [0, 1],
        "seconds": [0.5, 0.75],
    }
    table = json.loads(trial_text.json_table(header, *journal.read_rows(tmp_path)))
    assert dict(zip(table["columns"], map(list, zip(*table["data"], strict=True)), strict=True)) == expected
    write_trials(tmp_path, tmp_path / "trials.csv")
    read = pandas.read_csv(tmp_path / "trials.csv")
    pandas.testing.assert_frame_equal(
        read.drop(columns="failure"), pandas.DataFrame(expected).drop(columns="failure"), rtol=1e-15, atol=0
    )
    assert read["failure"].dropna().tolist() == ["'=no, mesh"] * len(failures)
