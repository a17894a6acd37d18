"""Files of more than two ports as the targets of `match`, checked against scikit-rf."""

from typing import Literal

import numpy as np
import pytest
import skrf

from wavefit.forward import Device, Measure, Response, register_device, solve_each
from wavefit.studies import StudyError, evaluate
from wavefit.studies.inputs.csv_titles import names_high_port, read_title

AT = ["1 GHz", "2 GHz"]


def junction(ports):
    """S of `ports` equal lines that meet at a point."""
    return np.full((ports, ports), 2 / ports + 0j) - np.eye(ports)


@register_device
class Junction(Device):
    kind: Literal["test_junction"] = "test_junction"

    def measures(self):
        return {f"s{i + 1}{j + 1}": Measure(over="frequency") for i, j in np.ndindex(3, 3)}

    def port_impedances(self):
        return (50.0,) * 3

    def solve_batch(self, batch, request):
        entries = dict(zip(self.measures(), junction(3).ravel(), strict=True))
        waves = {name: np.full(len(request.frequency), entry) for name, entry in entries.items()}
        return solve_each(batch, request, lambda *_: Response(dict(waves)))


def read_network(path):
    network = skrf.Network()
    network.read_touchstone(str(path))
    return network


def matched(device, measure, to, at=AT):
    return evaluate({"device": device, "goals": [{"match": measure, "at": at, "to": to}]})


def model_of(returned):
    return {"kind": "python", "function": lambda: returned}


@pytest.mark.parametrize("measure", ["s31", "s24_db", "s44"])
def test_a_measured_four_port_matches_itself(touchstone, measure):
    path = touchstone / "Agilent_E5071B.s4p"
    found = matched(model_of(read_network(path)), measure, {"touchstone": path})
    assert found.objective < 1e-12 and not found.warnings


def test_the_files_ports_may_be_listed_in_the_models_order(touchstone):
    path = touchstone / "Agilent_E5071B.s4p"
    model = model_of(read_network(path).subnetwork([3, 0, 2]))
    assert matched(model, "s31", {"touchstone": path, "ports": [4, 1, 3]}).objective < 1e-12
    unlisted = matched(model, "s31", {"touchstone": path})
    assert unlisted.objective > 1e-4 and "has 4 ports, so its s31 is used" in unlisted.warnings[0]
    with pytest.raises(StudyError, match="s51 needs 5 ports of the file, not 4"):
        matched(model, "s51", {"touchstone": path})


def test_ports_above_nine_are_read(tmp_path):
    s = 0.05 * np.random.default_rng(0).normal(size=(2, 12, 12, 2)) @ np.array([1, 1j])
    network = skrf.Network(frequency=skrf.Frequency(1, 2, 2, "GHz"), s=s, z0=50)
    network.write_touchstone(str(tmp_path / "array"))
    for measure in ("s1_12", "s12_1", "s10_11_db"):
        assert matched(model_of(network), measure, {"touchstone": tmp_path / "array.s12p"}).objective < 1e-9


def test_a_target_is_renormalised_at_all_of_the_devices_ports(tmp_path):
    rows = " ".join(map(repr, renormalised_junction().view(float).ravel().tolist()))
    head = "[Version] 2.0\n# GHz S RI\n[Number of Ports] 3\n[Reference] 30 50 90\n[Network Data]"
    (tmp_path / "tee.ts").write_text(f"{head}\n1 {rows}\n2 {rows}\n[End]")
    found = matched({"kind": "test_junction"}, "s21", {"touchstone": tmp_path / "tee.ts"})
    assert found.objective < 1e-12
    assert ["from 30, 50 and 90 ohm to the device's 50 ohm;" in each for each in found.warnings] == [True]


def renormalised_junction():
    """S of a junction between lines of 30, 50 and 90 ohm: Sij = 2·√(Yi·Yj)/ΣY − δij."""
    admittance = 1 / np.array([30, 50, 90])
    return 2 * np.sqrt(np.outer(admittance, admittance)) / admittance.sum() - np.eye(3) + 0j


@pytest.mark.parametrize(
    ("title", "wave"),
    [
        ("S12,1 (dB)", "s12_1"),
        ("dB(S(1,12))", "s1_12"),
        ("re S10,11", "s10_11"),
        ("S21_1", "s21"),
        ("S1_12", "s1_12"),
    ],
)
def test_a_columns_title_may_name_a_port_above_nine(title, wave):
    assert read_title(title).quantity == wave


def test_an_underscore_separates_ports_only_in_a_table_of_many():
    assert names_high_port(["S21", "S10_1 re"]) and not names_high_port(["S21_1", "S11_25C"])
    assert read_title("S21_1", many_ports=True).quantity == "s21_1"
