"""Touchstone files and tables of any number of ports, read back by scikit-rf and by wavefit."""

import numpy as np
import pytest
import skrf

from wavefit.studies import StudyError, evaluate
from wavefit.studies.inputs.csv_table import WantedParameter, parse_csv
from wavefit.studies.inputs.touchstone import read_touchstone

FREQUENCY = np.linspace(1e9, 2e9, 5)
SWEEP = {"start": "1 GHz", "stop": "2 GHz", "points": 5}


def random_matrix(ports):
    s = np.random.default_rng(ports).normal(size=(len(FREQUENCY), ports, ports, 2)) @ np.array([1, 1j])
    return 0.9 * s / np.linalg.norm(s, 2, axis=(1, 2), keepdims=True)


def evaluated(returned):
    return evaluate({"device": {"kind": "python", "function": lambda: returned}, "sweep": SWEEP})


@pytest.mark.parametrize("ports", [2, 3, 4, 5, 12])
@pytest.mark.parametrize("step", [0, 1, 1 + 2j])
def test_a_file_keeps_every_entry_and_each_ports_reference(tmp_path, ports, step):
    s, z0 = random_matrix(ports), 75 + step * np.arange(ports)
    (path,) = evaluated({"s": s, "z0": z0}).export(tmp_path, "touchstone")
    assert path.name == f"response.s{ports}p"
    theirs, ours = skrf.Network(), read_touchstone(path)
    theirs.read_touchstone(str(path))
    assert np.array_equal(theirs.s, s) and (theirs.z0 == z0).all()
    assert np.array_equal(ours.s, s) and (ours.reference.ohms == z0).all()
    # The standard allows four pairs on a line, and the keyword for the order only with two ports.
    text = path.read_text()
    assert max(len(line.split()) for line in text.splitlines() if line[0] not in "![#") <= 9
    assert ("Two-Port" in text) == (ports == 2 and step == 1)


def test_a_partial_matrix_exports_nothing_that_the_model_did_not_return(tmp_path):
    s = random_matrix(12)
    s[:, :, 1:] = np.nan
    result = evaluated(s)
    assert result.network.nports == 1
    assert ["12 of the 144" in each and "only port 1" in each for each in result.warnings] == [True]
    paths = {path.name: path for path in result.export(tmp_path) if path.stem == "response"}
    assert paths.keys() == {"response.s1p", "response.csv"}
    assert "Only port 1 of 12" in paths["response.s1p"].read_text()
    table = paths["response.csv"].read_bytes()
    for wave, row in {"s11": 0, "s21": 1, "s11_1": 10, "s12_1": 11}.items():
        read = parse_csv(table, "response.csv", wanted=WantedParameter(wave))
        assert np.array_equal(read.s[:, 0, 0], s[:, row, 0]) and not read.notes
    with pytest.raises(StudyError, match="but not the transmission S12;"):
        parse_csv(table, "response.csv", wanted=WantedParameter("s12"))


def test_magnitudes_get_no_phase(tmp_path):
    result = evaluated(np.abs(random_matrix(3)))
    assert result.network is None and "no network" in result.warnings[0]
    with pytest.raises(StudyError, match="no S11 with its phase.*export csv"):
        result.export(tmp_path, "touchstone")
    (path,) = result.export(tmp_path, "csv")
    assert path.read_text().startswith("frequency (Hz),S11 mag,S21 mag,S31 mag,S12 mag,")


def test_a_whole_matrix_gets_a_table_only_on_request(tmp_path):
    result = evaluated(random_matrix(3))
    assert [path.name for path in result.export(tmp_path) if path.stem == "response"] == ["response.s3p"]
    assert result.export(tmp_path, "csv") == [tmp_path / "response.csv"]
