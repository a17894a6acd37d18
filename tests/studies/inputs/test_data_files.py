"""Loads in Touchstone and CSV files, in the encodings and layouts in which people save them."""

import pickle

import numpy as np
import pytest
import skrf

from wavefit.studies import StudyError, evaluate, load_study
from wavefit.studies.inputs.csv_table import parse_csv
from wavefit.studies.inputs.touchstone import parse_touchstone, read_touchstone

FREQUENCY, GAMMA = [8.5e9, 9.25e9, 10e9], [0.5 - 0.25j, -0.125 + 0.5j, 0.25j]
TOUCHSTONE = "! a load\n# GHz S RI R 50\n8.5 0.5 -0.25\n9.25 -0.125 0.5\n10.0 0.0 0.25\n"
TABLE = "frequency (GHz),re,im\n8.5,0.5,-0.25\n9.25,-0.125,0.5\n10.0,0.0,0.25\n"


def reverse_rows(text, head):
    lines = text.splitlines()
    return "\n".join(lines[:head] + lines[head:][::-1])


def polar(header, size):
    rows = (
        f"{f / 1e6};{size(abs(g))};{np.angle(g, deg=True)}" for f, g in zip(FREQUENCY, GAMMA, strict=True)
    )
    return "\n".join([header, *rows])


TOUCHSTONES = [
    TOUCHSTONE.encode("utf-16"),
    TOUCHSTONE.replace("\n", "\r\n").replace("a load", "à 50 µm").encode("cp1252"),
    TOUCHSTONE.replace(".", ",").encode(),
    TOUCHSTONE.replace(" ", "\u00a0").replace("-", "−").encode("utf-8-sig"),
    TOUCHSTONE.replace("# GHz S RI R 50", "#ri r 50 ghz").replace("9.25", "9.25D0").encode(),
    TOUCHSTONE.replace(" 0.", ";0.").encode(),
    reverse_rows(TOUCHSTONE, 2).encode(),
]
TABLES = [
    TABLE,
    TABLE.replace(",", ";").replace(".", ","),
    "sep=;\nMy load;;\n\n" + TABLE.replace(",", ";") + ";;\nEND\n",
    TABLE.replace(",", "\t").replace("frequency (GHz)", "Частота, ГГц"),
    TABLE.replace(",", "  ").replace(".", ","),
    "\n".join(
        ",".join(f'"{cell.replace(".", ",")}"' for cell in line.split(",")) for line in TABLE.splitlines()
    ),
    TABLE.replace("frequency (GHz),re,im", "Freq,S11 Real,S11 Imag\nGHz,,"),
    "im,re,f\n-0.25,0.5,8500 MHz\n0.5,-0.125,9.25 GHz\n0.25,0,10GHz",
    "freq_Hz,re,im\n" + '"8,500,000,000",0.5,-0.25\n9.25E+09,-0.125,0.5\n1e10,0,0.25',
    reverse_rows(TABLE, 1),
    polar("f [MHz];|S11|;Phase (°)", float),
    polar("f [MHz];Magnitude (dB);angle", lambda size: 20 * np.log10(size)),
]


@pytest.mark.parametrize("data", TOUCHSTONES)
def test_touchstone_as_people_save_it(data):
    found = parse_touchstone(data, "load.S1P")
    assert found.frequency.tolist() == FREQUENCY and found.s[:, 0, 0].tolist() == GAMMA


@pytest.mark.parametrize("text", TABLES)
def test_tables_as_people_save_them(text):
    found = parse_csv(text.encode("utf-16"), "load.csv")
    assert found.frequency.tolist() == FREQUENCY and found.s[:, 0, 0] == pytest.approx(GAMMA, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.s1p", TOUCHSTONE.replace("# GHz S RI R 50\n", ""), "option line"),
        ("a.s1p", TOUCHSTONE.replace(" 0.25\n", "\n"), "line 5.*2 numbers"),
        ("a.s2p", TOUCHSTONE, "2-port row"),
        ("a.s1p", TOUCHSTONE.replace("0.5 -", "nan -"), "not a number"),
        ("a.s1p", TOUCHSTONE.replace("9.25", "8.5"), "twice"),
        ("a.txt", TOUCHSTONE, "number of ports"),
        ("a.csv", TABLE.replace(" (GHz)", ""), "no unit"),
        ("a.csv", TABLE.replace("GHz", "mHz"), "ambiguous"),
        ("a.csv", TABLE.partition("\n")[2], "cannot tell"),
        ("a.csv", TABLE.replace(".", ","), "semicolons"),
        ("a.csv", TABLE.replace("8.5", "#DIV/0!"), "line 2.*not a number"),
        ("a.csv", TABLE.replace("9.25", "-"), "line 3.*not a number"),
        ("a.csv", TABLE.replace("-0.125", "n/a"), "line 3.*not a number"),
        ("a.csv", TABLE.replace("re,im", "mag,phase").replace("-0.125", "0.1"), "radians"),
        ("a.csv", TABLE.replace("re,im", "Re Z (ohm),Im Z (ohm)"), "impedance"),
        ("a.csv", "f (MHz);re;im\n8,500;0;0\n9,250;0;0", "ambiguous"),
    ],
)
def test_ambiguous_or_broken_data_are_refused(name, text, message):
    with pytest.raises(StudyError, match=message):
        (parse_csv if name.endswith("csv") else parse_touchstone)(text.encode(), name)


def test_a_pickle_is_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    for protocol in (0, 4):
        with pytest.raises(StudyError):
            parse_touchstone(pickle.dumps(Trap(), protocol), "load.s1p")
    assert not (tmp_path / "sprung").exists()


def test_every_real_file_reads_as_in_scikit_rf(touchstone):
    paths = [*touchstone.glob("*.s?p"), *touchstone.glob("*.ts")]
    assert len(paths) == 8
    for path in paths:
        frequency, s = skrf.io.Touchstone(path).get_sparameter_arrays()
        ours = read_touchstone(path)
        assert np.array_equal(ours.frequency, frequency) and np.array_equal(ours.s, s), path.name


def bare_load(load, sweep):
    return {"device": {"kind": "layer_stack", "guide": "tem", "layers": [], "load": load}, "sweep": sweep}


def test_a_port_is_chosen_and_never_renormalised(touchstone):
    path = touchstone / "Agilent_E5071B.s4p"
    found = evaluate(bare_load({"touchstone": path, "port": 3}, ["500 MHz"]))
    assert found.measures["s11_db"][0] == pytest.approx(-0.3599178)
    with pytest.raises(StudyError, match="1 to 4"):
        load_study(bare_load({"touchstone": path, "port": 5}, ["500 MHz"]))


def test_loads_are_relative_interpolated_bounded_and_checked_for_gain(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "load.csv").write_text(TABLE.replace("0.0,0.25", "0.0,1.25"))
    text = (
        "device: {kind: layer_stack, guide: WR-90, layers: [], load: {csv: data\\load.csv}}\nsweep: "
        "[8.875 GHz]"
    )
    (tmp_path / "study.yaml").write_text(text)
    found = evaluate(tmp_path / "study.yaml")
    assert (
        found.measures["s11"][0] == pytest.approx(np.mean(GAMMA[:2])) and "not passive" in found.warnings[0]
    )
    (tmp_path / "study.yaml").write_text(text.replace("8.875", "10.1"))
    with pytest.raises(StudyError, match="outside the data"):
        evaluate(tmp_path / "study.yaml")


def test_the_measured_load_is_matched(touchstone, reference, search):
    case = reference("layers")["measured_load"]
    layers = [{"eps_r": eps, "thickness": {"min": 0, "max": "3 mm"}} for eps in case["eps_r"]]
    device = {
        "kind": "layer_stack",
        "guide": "WR-10",
        "layers": layers,
        "load": {"touchstone": touchstone / case["file"]},
    }
    goals = [{"minimize": "s11", "band": ["80 GHz", "92 GHz"]}]
    assert evaluate({"device": device | {"layers": []}, "goals": goals}).objective == pytest.approx(
        case["bare_mean_s11"], rel=1e-3
    )
    assert search({"device": device, "goals": goals}).verdict.objective < 1.02 * case["best_mean_s11"]
