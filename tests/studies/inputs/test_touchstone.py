"""Touchstone against values worked out from its specification and from circuits, not from another reader."""

import numpy as np
import pytest

from wavefit.studies import StudyError, evaluate
from wavefit.studies.inputs.touchstone import parse_touchstone

# A T of impedances with a gyrator in it, so that it is neither symmetric nor reciprocal.
Z = np.array([[70 + 20j, 25 - 5j], [55 - 5j, 110 - 40j]])
DET = np.linalg.det(Z)
MATRICES = {
    "Z": Z,
    "Y": np.array([[Z[1, 1], -Z[0, 1]], [-Z[1, 0], Z[0, 0]]]) / DET,
    "H": np.array([[DET, Z[0, 1]], [-Z[1, 0], 1]]) / Z[1, 1],
    "G": np.array([[1, -Z[0, 1]], [Z[1, 0], DET]]) / Z[0, 0],
}
# The power of ohms in each entry, by which version 1 divides.
OHMS = {"Z": [[1, 1], [1, 1]], "Y": [[-1, -1], [-1, -1]], "H": [[1, 0], [0, -1]], "G": [[-1, 0], [0, 1]]}


def s_of_the_circuit(r1, r2):
    (a, b), (c, d) = Z
    through = 2 * np.sqrt(r1 * r2)
    s = [[(a - r1) * (d + r2) - b * c, through * b], [through * c, (a + r1) * (d - r2) - b * c]]
    return np.array(s) / ((a + r1) * (d + r2) - b * c)


def pairs(values):
    return " ".join(f"{value.real:.17g} {value.imag:.17g}" for value in np.ravel(values))


def read(text, name="a.ts"):
    return parse_touchstone(text.encode(), name)


def version_2(ports, rows, *keywords, options="S RI R 50"):
    head = ["[Version] 2.0", f"# GHz {options}", f"[Number of Ports] {ports}", *keywords]
    return "\n".join([*head, "[Network Data]", *rows, "[End]"])


@pytest.mark.parametrize("letter", MATRICES)
def test_every_parameter_type_gives_the_circuits_s(letter):
    normalised = MATRICES[letter] / 75.0 ** np.array(OHMS[letter])
    first = read(f"# GHz {letter} RI R 75\n1 {pairs(normalised.T)}", "a.s2p")
    assert first.s[0] == pytest.approx(s_of_the_circuit(75, 75)) and first.reference.resistances == (75, 75)
    keywords = "[Two-Port Data Order] 12_21", "[Reference] 30\n90"
    second = read(version_2(2, [f"1 {pairs(MATRICES[letter])}"], *keywords, options=f"{letter} RI"))
    assert second.s[0] == pytest.approx(s_of_the_circuit(30, 90)) and second.reference.resistances == (30, 90)


@pytest.mark.parametrize(
    ("name", "text", "s11"),
    [
        ("a.s1p", "# GHz Y RI R 50\n1 0.5 0", 1 / 3),
        ("a.s1p", "# GHz Y MA R 50\n1 0 0", 1),
        ("a.s1p", "# GHz Z DB R 20\n1 0 90", 1j),
        ("a.s2p", "# GHz H RI R 50\n1 1 0 -1 0 1 0 0 0", 1 / 3),
        ("a.s2p", "# GHz G RI R 50\n1 1 0 1 0 -1 0 0 0", -1 / 3),
        ("a.s2p", "# GHz Y RI R 50\n1 1 0 -1 0 -1 0 1 0", 1 / 3),
    ],
)
def test_elements_that_lack_some_other_matrix(name, text, s11):
    assert read(text, name).s[0, 0, 0] == pytest.approx(s11)


@pytest.mark.parametrize("order", ["21_12", "12_21"])
@pytest.mark.parametrize("ports", [1, 2, 3, 5])
def test_triangles_are_mirrored(ports, order):
    full = [[(max(i, j) + 1j * min(i, j)) / 50 for j in range(ports)] for i in range(ports)]
    for shape, part in (("Lower", lambda i: slice(i + 1)), ("Upper", lambda i: slice(i, None))):
        rows = "\n".join(pairs(row[part(i)]) for i, row in enumerate(full))
        text = version_2(
            ports, [f"1 {rows}", f"2 {rows}"], f"[Two-Port Data Order] {order}", f"[Matrix Format] {shape}"
        )
        assert read(text).s.tolist() == [full, full]


def test_mixed_mode_ports_are_the_modes_as_listed():
    order = "[Mixed-Mode Order] S2 C1,3\nD1,3", "[Reference] 50 75 50"
    found = read(version_2(3, [f"1 {pairs(np.diag([75, 75, 300]))}"], *order, options="Z RI"))
    assert found.reference.resistances == (75, 25, 100) and "3 is D1,3" in found.notes[0]
    assert found.s[0] == pytest.approx(np.diag([0, 0.5, 0.5]))


NETWORK = "1 .1 0 .8 0 .3 0 .2 0", "2 .1 0 .8 0 .3 0 .2 0"


@pytest.mark.parametrize("noise", [[1, 2, 3], [2], [0.5, 1], [3, 4]])
def test_noise_rows_are_skipped(noise):
    rows = [f"{f} 1 .2 30 .4" for f in noise]
    keywords = "[Two-Port Data Order] 21_12", f"[Number of Noise Frequencies] {len(rows)}"
    for found in (
        read("\n".join(["# GHz S MA R 50", *NETWORK, *rows]), "a.s2p"),
        read(version_2(2, [*NETWORK, "[Noise Data]", *rows], *keywords)),
        read(version_2(2, [*NETWORK, *rows], *keywords)),
    ):
        assert found.frequency.tolist() == [1e9, 2e9] and found.s[1].tolist() == [[0.1, 0.3], [0.8, 0.2]]


@pytest.mark.parametrize("minus_infinity", ["-inf", "-Inf", "-Infinity", "-1.#INF"])
def test_minus_infinite_decibels_are_zero(minus_infinity):
    found = read(f"# GHz S DB R 50\n1 -20 0 0 0 {minus_infinity} 0 {minus_infinity} 0", "a.s2p")
    assert found.s[0].tolist() == [[0.1, 0], [1, 0]]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.s1p", "# GHz S RI R 50\n1 -inf 0", "infinity"),
        ("a.s1p", "# GHz S DB R 50\n1 -3 -inf", "infinity"),
        ("a.s1p", "# GHz H RI R 50\n1 1 0", "two ports"),
        ("a.s1p", "# GHz Z RI R 50\n1 -1 0", "infinite S"),
        ("a.s1p", "# GHz S RI MA\n1 1 0", "ri and ma"),
        ("a.s1p", "# GHz S RI R -50\n1 1 0", "positive"),
        ("a.s1p", "", "0 frequencies"),
        ("a.s2p", "\n".join(["# GHz S MA", *NETWORK, "3 .1 0 .8 0"]), "line 4.*5 numbers"),
        ("a.s2p", "\n".join(["# GHz S MA", NETWORK[1], "1 .1 0 .8 0", NETWORK[0]]), "line 3.*5 numbers"),
        ("a.s3p", "# GHz S RI\n" + "1 0 0 0 0 0 0\n0 0 0 0 0 0\n" * 3, "line 4"),
        ("a.ts", version_2(2, NETWORK, "[Number of Frequencies] 3"), "2 frequencies of the 3"),
        ("a.ts", version_2(2, NETWORK, "[Matrix Format] Lower"), "9 numbers"),
        ("a.ts", version_2(2, NETWORK, "[Matrix Format] Diagonal"), "full or lower"),
        ("a.ts", version_2(2, NETWORK, "[Mixed-Mode Order] D1,2 S1"), "mixed-mode"),
        (
            "a.ts",
            version_2(2, NETWORK, "[Mixed-Mode Order] D1,2 C1,2", "[Reference] 50 75"),
            "same reference",
        ),
        ("a.ts", version_2(2, NETWORK, "[Number of Sparse Labels] 1"), "unknown keyword"),
    ],
)
def test_broken_files_are_refused(name, text, message):
    with pytest.raises(StudyError, match=message):
        read(text, name)


def test_hfss_comments_give_the_reference():
    rows = f"{NETWORK[1]}\n! Gamma ! 0 9 0 9\n! Port Impedance62 1\n! 40 0"
    rows += f"\n{NETWORK[0]}\n! Port Impedance 61 0 41 0"
    found = read(f"!Data is not renormalized\n# GHZ S MA\n{rows}", "a.s2p")
    assert found.reference.ohms.tolist() == [[61, 41], [62 + 1j, 40]] and not found.notes
    terminals = read(f"# GHZ S MA R 50\n{NETWORK[0]}\n! Port Impedance 61 0 5 0 5 0 41 0", "a.s2p")
    assert terminals.reference.resistances == (61, 41) and "states 50 ohm" in terminals.notes[0]
    for head in ("!Data is not renormalized\n# GHZ S MA", "# GHZ S MA R 0"):
        assert read(f"{head}\n{NETWORK[0]}", "a.s2p").reference is None


def test_real_files_keep_their_references(touchstone):
    def reference(name):
        return parse_touchstone((touchstone / name).read_bytes(), name).reference

    assert reference("simulation.s2p").ohms[0, 0] == 392.359437943816 + 0.231873922920449j
    assert reference("ansys.ts").resistances == (1, 50, 50)
    assert reference("Agilent_E5071B.s4p").resistances == (75,) * 4


def test_a_band_may_end_on_a_rounded_frequency(tmp_path):
    def evaluate_up_to(last):
        (tmp_path / "a.s1p").write_text(f"# Hz S RI R 50\n200000000 0.1 0\n{last} 0.1 0")
        device = {
            "kind": "layer_stack",
            "guide": "tem",
            "layers": [],
            "load": {"touchstone": tmp_path / "a.s1p"},
        }
        return evaluate({"device": device, "goals": [{"minimize": "s11", "band": ["200 MHz", "300 MHz"]}]})

    assert evaluate_up_to(299_999_999).objective == pytest.approx(0.1)
    with pytest.raises(StudyError, match=r"0\.2 to 0\.3 GHz .* 0\.2 to 0\.29999999 GHz"):
        evaluate_up_to(299_999_990)
