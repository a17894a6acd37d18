"""Tables under the headers that instruments and simulators write."""

import numpy as np
import pytest

from wavefit.studies import StudyError, evaluate
from wavefit.studies.inputs.csv_table import WantedParameter, parse_csv

# S11 is 0.1 at 90° and S21 is 0.5 at 180°, wherever they appear.
S11, S21 = 0.1j, -0.5
DB21 = "-6.020599913279624"


def table(header, cells, gap=",", frequencies=("1e9", "2e9")):
    return "\n".join([header, *(gap.join([f, *cells.split()]) for f in frequencies)]) + "\n"


def cst(titles, cells, gap="\t"):
    header = gap.join(f'"{title}"' for title in ("Frequency / GHz", *titles))
    return table(f"#Parameters = {{w=2; l=3}}\n#{header}\n#---------", cells, gap, "12")


def old_cst(title, cell):
    return table(f"     Frequency / GHz        {title}\n{'-' * 40}", cell, "       ", "12") + "\n"


BOTH = [
    table("Freq(Hz),S11(DB),S11(DEG),S21(REAL),S21(IMAG)", "-20 90 -0.5 0"),
    table("Freq(Hz),S21(DB),S11(DB),S21(DEG),S11(DEG)", f"{DB21} -20 180 90"),
    table("f (Hz),S21 (dB),Phase (deg),S11 (dB),Phase (deg)", f"{DB21} 180 -20 90"),
    table("Freq,S11,,S21\nHz,dB,deg,dB,deg", f"-20 90 {DB21} 180"),
    table(
        "freq[Hz];re:Trc1_S21;im:Trc1_S21;re:Trc2_S11;im:Trc2_S11;re:Trc3_Y11;im:Trc3_Y11;",
        "-.5 0 0 .1 7 7",
        ";",
    ),
    table("Freq [Hz],re(S(1,1)) [],im(S(1,1)) [],re(S(2,1)) [],im(S(2,1)) []", "0 .1 -.5 0"),
    table(
        '"Freq [Hz]","mag(St(Port2_T1,Port1_T1))","ang_deg(S(2:1,1:1))","dB(S(1,1))","cang_deg(S(1,1))"',
        ".5 180 -20 90",
    ),
    table("! freq(Hz) ReS11 ImS11 ReS21 ImS21", "0 .1 -.5 0", " "),
    table("Frequency,S11_Magnitude,S11_Phase,S21_Magnitude,S21_Phase,", f"-20 90 {DB21} 180"),
    table(
        "Frequency,S11_Resistance,S11_Reactance,S11_Real,S11_Imaginary,S21_Magnitude (linear),S21_Phase,",
        "9 9 0 .1 .5 180",
    ),
    table("f (Hz),Return loss (dB),Phase (deg),Insertion loss (dB),Phase (deg)", f"20 90 {DB21[1:]} 180"),
    table("f (Hz),S11 re,S11 im,f (Hz),S21 re,S21 im", "0 .1 F -.5 0")
    .replace("F", "1e9", 1)
    .replace("F", "2e9"),
    cst(["S2,1 [Re]", "S2,1 [Im]"], "-.5 0") + cst(["S1,1 [Re]", "S1,1 [Im]"], "0 .1"),
    "".join(
        map(
            old_cst,
            ["S1,1/abs,dB", "S1,1/arg,degrees", "S2,1/abs,linear", "S2,1/arg,degrees"],
            ["-20", "90", ".5", "180"],
        )
    ),
]
REFLECTIONS = [
    cst(["S1,1 [Re]", "S1,1 [Im]", "Ref.Imp. [Re]", "Ref.Imp. [Im]"], "0 .1 50 0"),
    cst(["S1(1),1(1) (3) [Magnitude in dB]", "S1(1),1(1) (3) [Phase in Degrees]"], "-20 90", " "),
    table("Frequency (Hz),Return Loss (dB),Phase (deg)", "20 90"),
    table("Frequency (Hz),S11 Return Loss,S11 Phase (rad)", f"20 {np.pi / 2}"),
    table("Frequency(Hz);Return Loss(dB);Phase(deg);Rs;SWR;Xs;|Z|;Theta", "-20 90 49 1.2 9 50 11", ";"),
    table("f (Hz),VSWR,Phase (deg)", f"{11 / 9} 90"),
    table("f (Hz),R (ohm),X (ohm),Gamma re,Gamma im", "49 10 0 .1"),
    table("f (Hz),S22 re,S22 im", "0 .1"),
    table("f (Hz),S11 re (Z0=50),S11 im (50 ohm)", "0 .1"),
    table("f (Hz),re,im,Return loss (dB),R,X", "0 .1 20 49 10"),
    table("f (Hz),Return loss (dB),Group delay,Phase (deg),Mismatch loss (dB)", "20 3 90 .04"),
    table('"Freq [Hz]","re(S(feed,feed)) []","im(S(feed,feed)) []"', "0 .1"),
    table("f(Hz) S11re S11im", "0 .1", " ", ["1e9", "1e9", "# next frequency segment\n2e9"]),
]


def value(text, wave="s11", unit=None, layout=None):
    found = parse_csv(text.encode(), "a.csv", unit, layout, WantedParameter(wave))
    assert found.frequency.tolist() == [1e9, 2e9]
    return found.s[1, 0, 0]


@pytest.mark.parametrize("text", BOTH)
def test_the_columns_are_those_of_the_parameter_asked_for(text):
    assert [value(text), value(text, "s21")] == pytest.approx([S11, S21])
    with pytest.raises(StudyError, match="not the transmission S12"):
        value(text.replace("Insertion loss", "S21 loss"), "s12")


@pytest.mark.parametrize("text", REFLECTIONS)
def test_a_reflection_is_read_and_is_no_transmission(text):
    assert value(text) == pytest.approx(S11)
    with pytest.raises(StudyError, match="not the transmission"):
        value(text, "s21")


def test_format_settles_what_the_header_leaves_open():
    assert value(table("Frequency,S11_Magnitude,S11_Phase,", "-20 3"), "s11", "Hz", "db") == pytest.approx(
        0.1 * np.exp(1j * np.radians(3))
    )
    for header in ("f,mag,phase", "Frequency,Formatted Data,Formatted Data", "f,S11,S11", ""):
        assert value(table(header, "-20 90"), "s11", "Hz", "db") == pytest.approx(S11)
    assert value(table("Frequency,S11_Magnitude,S11_Phase", "0.1 90")) == pytest.approx(S11)
    assert value(table("f (Hz),dB,deg", "-inf 0")) == value(table("f (Hz),return loss,deg", "inf 0")) == 0


@pytest.mark.parametrize(
    ("text", "layout", "message"),
    [
        (table("Freq(Hz),S21(DB),S21(DEG)", "-1 20"), None, "hold S21, but not the reflection"),
        (table("Freq(Hz),S21,S21", "-1 20"), "db", "hold S21"),
        (table("Freq(Hz),Insertion Loss (dB),Phase (deg)", "1 20"), None, "a transmission"),
        (table("Freq(Hz),Sdc11 re,Sdc11 im", ".1 0"), None, "another quantity"),
        (table("freq[Hz];re:Trc1_Y11;im:Trc1_Y11;", ".01 0", ";"), None, "admittance"),
        (table("f (Hz),ReZ11,ImZ11", ".5 0"), "ri", "impedance"),
        (table("f (Hz),Zin real,Zin imag", ".5 0"), None, "impedance"),
        (table('"Freq [Hz]","re(S(out,in)) []","im(S(out,in)) []"', ".5 0"), None, "a transmission"),
        (cst(["SZmin(1),Zmax(1) [Re]", "SZmin(1),Zmax(1) [Im]"], ".5 0"), None, "a transmission"),
        (cst(["S1(2),1(1) [Re]", "S1(2),1(1) [Im]"], ".5 0"), None, "another quantity"),
        (table("f (Hz),Cable loss (dB),Phase (deg)", "1 20"), None, "a transmission"),
        (table("f (Hz),Zreal,Zimag", ".5 0"), "ri", "impedance"),
        (table("f (Hz),R,X", ".5 0"), "ri", "impedance"),
        (cst(["Z1,1 [Re]", "Z1,1 [Im]"], ".5 0"), None, "impedance"),
        (table("f (Hz),S11 dB,S21 deg", "-20 90"), None, "no phase of S11"),
        (table("f (Hz),S11 dB,S21 dB,phase (deg)", "-20 -1 90"), None, "no phase of S11"),
        (table("f (Hz),S21 dB,S11 dB,phase (deg)", "-1 -20 90"), None, "whose phase"),
        (table("f (Hz),S11 re,S21 im", ".1 .5"), None, "cannot tell"),
        (table("f (Hz),Trc1 re,Trc2 im", ".1 .5"), None, "several traces"),
        (table("f (Hz),S11 re,S11 im,Mem1 S11 re,Mem1 S11 im", "0 .1 0 .2"), None, "several traces"),
        (table("f (Hz),|S11|^2,S11 deg", ".01 90"), None, "cannot tell"),
        (table("f (Hz),re,im", "0 .1"), "db", "does not fit"),
        (
            old_cst("S1,1/abs,dB", "-20") + old_cst("S1,1/arg,degrees", "9").replace("\n2", "\n3"),
            None,
            "different freq",
        ),
    ],
)
def test_nothing_else_is_read_as_a_reflection(text, layout, message):
    with pytest.raises(StudyError, match=message):
        value(text, layout=layout)


def test_assumptions_are_reported_in_notes():
    for text, message in [
        (REFLECTIONS[4], "negative decibels"),
        (REFLECTIONS[7], "its S22 is used"),
        ("Parameter: S21\n" + table("f (Hz),re,im", "0 .1"), "speaks of S21"),
    ]:
        assert message in parse_csv(text.encode(), "a.csv").notes[0]


@pytest.mark.parametrize(
    ("text", "goal", "keys", "distance"),
    [
        (table("Freq(Hz),S21(REAL),S21(IMAG)", "0.8 0"), {"match": "s21"}, {}, 0.2),
        (table("Freq(Hz),S21(REAL),S21(IMAG)", "0.8 0"), {"match": "s21"}, {"ports": [1, 2]}, 0.2),
        (table("f (Hz),S21 re,S21 im,S31 re,S31 im", ".8 0 .6 0"), {"match": "s21"}, {"ports": [1, 3]}, 0.4),
        (table("f (Hz),S11 re,S11 im,S22 re,S22 im", ".8 0 .6 0"), {"match": "s11"}, {"port": 2}, 0.6),
        (table("f (Hz),re,im", "0.8 0"), {"match": "s21"}, {}, 0.2),
        (table("f (Hz);S21 (dB)", "-3,5", ";"), {"match": "insertion_loss"}, {}, 3.5),
        (old_cst("S2,1/abs,linear", "0.7"), {"match": "s21", "compare": "magnitude"}, {}, 0.3),
    ],
)
def test_a_table_is_a_target_for_any_parameter(text, goal, keys, distance, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    through = {"kind": "layer_stack", "guide": "tem", "layers": []}
    found = evaluate(
        {"device": through, "goals": [goal | {"at": ["1 GHz"], "to": {"csv": tmp_path / "t.csv"} | keys}]}
    )
    assert found.objective == pytest.approx(distance) and not found.warnings
