import numpy as np
import pytest
import skrf

from wavefit.forward import MicrostripLine
from wavefit.forward.microstrip.solver import RESOLUTION, MicrostripModel
from wavefit.forward.microstrip.steps import Guides, Resolution, StepImpedances
from wavefit.forward.network.ladder import SolvedLadder

MM = 1e-3


def line(*sections, eps_r=4.4, tan_delta=0.0, **fields):
    listed = [{"width": width * MM, "length": length * MM} for width, length in sections]
    return MicrostripLine(
        substrate={"height": MM, "eps_r": eps_r, "tan_delta": tan_delta}, sections=listed, **fields
    )


def medium(frequency, width, eps_r, **fields):
    fields = {"diel": "frequencyinvariant", "rough": 0, "z0_port": 50, **fields}
    return skrf.media.MLine(
        skrf.Frequency.from_f(frequency, unit="Hz"), w=width * MM, h=MM, ep_r=eps_r, **fields
    )


@pytest.mark.parametrize("eps_r", [2.2, 4.4, 10.2, 17])
@pytest.mark.parametrize("width", [0.1, 0.9, 3, 10])
def test_a_line_agrees_with_scikit_rf(width, eps_r):
    frequency = np.linspace(0.1e9, 25e9, 9)
    known = medium(frequency, width, eps_r).line(20, "mm").s
    found = line((width, 20), eps_r=eps_r).solve(frequency).values
    assert np.column_stack([found["s11"], found["s21"]]) == pytest.approx(known[:, :, 0], abs=1e-6)


@pytest.mark.filterwarnings("ignore:Conductor loss")
@pytest.mark.parametrize("width", [0.2, 2, 8])
def test_loss_agrees_with_scikit_rf(width):
    frequency = np.linspace(1e9, 10e9, 4)
    for tan_delta in (0, 0.02):
        known = medium(frequency, width, 4.4, tand=tan_delta, rho=1 / 5.8e7, t=1e-12)
        design = line((width, 1000), tan_delta=tan_delta, conductivity=5.8e7)
        assert -design.rough_model(frequency).elements.angle[:, 0].imag == pytest.approx(
            known.alpha, rel=1e-3
        )
        design = design.replaced({"sections.0.length": 30 * MM})
        assert design.solve(frequency).values["s21"] == pytest.approx(
            known.line(30, "mm").s[:, 1, 0], abs=5e-3
        )


@pytest.mark.parametrize("index", range(2))
def test_agrees_with_finite_elements(index, reference):
    case = reference("microstrip")["cases"][index]
    scale = case["height_mm"]
    sections = [(each["width_mm"] / scale, each["length_mm"] / scale) for each in case["sections"]]
    frequency = np.array(case["f_GHz"])
    values, passes = (
        line(*sections, eps_r=case["eps_r"]).solve(frequency * scale * 1e9).values,
        frequency <= case["passband_edge_GHz"],
    )
    s11, s21 = (np.array(case[name]) @ [1, 1j] for name in ("s11", "s21"))
    assert values["s11"][passes] == pytest.approx(s11[passes], abs=0.07)
    assert values["s21"][passes] == pytest.approx(s21[passes], abs=0.07)
    assert np.abs(20 * np.log10(np.abs(values["s21"] / s21))).max() < 1.5


def test_the_cutoff_of_a_measured_board(configs):
    file = configs.parent.parent / "shared" / "measured" / "microstrip" / "lpf_measure.s2p"
    if not file.exists():
        pytest.skip("the measured parts are not beside this checkout")
    measured = skrf.Network(str(file))
    half = [(0.5, 4.5), (20.5, 1.5), (0.5, 18)]
    board = line(*half, (20.5, 2.5), *half[::-1], eps_r=4.2, tan_delta=0.035, conductivity=5.8e7, feeds=True)
    s21 = board.replaced({"substrate.height": 0.8 * MM}).solve(measured.f[measured.f < 2e9]).values["s21"]
    found, known = (measured.f[np.argmax(np.abs(wave) ** 2 < 0.5)] for wave in (s21, measured.s[:, 1, 0]))
    assert found == pytest.approx(known, rel=0.04)


@pytest.mark.parametrize("ratio", [0.1, 0.5, 0.8])
def test_a_step_has_the_inductance_of_the_conformal_map(ratio):
    # The static step is the dual of the symmetric step in a parallel-plate line, whose capacitance is known.
    exact = (ratio + 1 / ratio) * np.log((1 + ratio) / (1 - ratio)) - 2 * np.log(4 * ratio / (1 - ratio**2))
    widths = np.array([1, 1, ratio])
    guides = Guides(widths, np.full(3, 20.0), 2 * np.pi / widths[None], np.zeros((1, 3)), 1 / widths[None])
    assert StepImpedances(guides, True, RESOLUTION).matrix[0, 1, 1] == pytest.approx(
        exact / (2 * np.pi), abs=1e-3
    )


def test_a_step_has_the_capacitance_of_hammerstads_open_end():
    frequency = np.array([1e8])
    wide, narrow = (medium(frequency, width, 4.4) for width in (3, 0.5))
    eps = wide.ep_reff.real
    extension = 0.412 * MM * (eps + 0.3) / (eps - 0.258) * (3 + 0.264) / (3 + 0.8) * (1 - 0.5 / 3)
    per_metre = [(each.gamma / each.z0_characteristic)[0].imag for each in (wide, narrow)]
    values = line((3, 5), (0.5, 5)).solve(frequency).values
    s = np.array([[[values[name][0] for name in row] for row in (("s11", "s12"), ("s21", "s22"))]])
    excess = skrf.network.s2y(s, 50).sum().imag - 5 * MM * sum(per_metre)
    # The two fits of the open end differ by this much.
    assert excess == pytest.approx(extension * (per_metre[0] - per_metre[1]), rel=0.2)


def test_a_strip_cut_in_pieces_is_the_same_strip():
    whole, cut = (
        line(*pieces).solve([1e9, 9e9]).values for pieces in ([(3, 6)], [(3, 1), (3, 0.1), (3, 4.9)])
    )
    for name in ("s11", "s21"):
        assert cut[name] == pytest.approx(whole[name], abs=1e-12)


def test_feeds_are_listed_lines_whose_length_is_taken_off():
    sections, frequency = [(7, 3), (0.2, 6)], np.array([0.3e9, 1e9])
    fed = line(*sections, feeds=True)
    feed = (fed.feed_width() / MM, 20)
    assert medium(np.array([1e6]), feed[0], 4.4).z0_characteristic == pytest.approx(50, rel=1e-5)
    found, listed = (each.solve(frequency).values for each in (fed, line(feed, *sections, feed)))
    for name in ("s11", "s21", "s22"):
        delay = np.exp(-2j * fed.port_wavenumber(frequency) * 20 * MM)
        assert found[name] * delay == pytest.approx(listed[name], abs=1e-3)
    assert np.abs(found["s11"] - line(*sections).solve(frequency).values["s11"]).max() > 0.01


@pytest.mark.parametrize("seed", range(8))
def test_a_random_line_is_reciprocal_passive_and_within_its_error_estimate(seed):
    random, frequency = np.random.default_rng(seed), np.linspace(0, 8e9, 9)
    sections, fields = (
        10 ** random.uniform(-1, 1, (4, 2)),
        {"eps_r": random.uniform(2, 10), "feeds": seed % 2 == 0},
    )
    design = line(*sections, **fields)
    response = design.solve(frequency)
    s = response.values
    assert s["s12"] == pytest.approx(s["s21"], abs=1e-10)
    assert np.abs(s["s11"]) ** 2 + np.abs(s["s21"]) ** 2 == pytest.approx(1, abs=1e-10)
    assert line(*sections[::-1], **fields).solve(frequency).values["s22"] == pytest.approx(
        s["s11"], abs=1e-10
    )
    exact = SolvedLadder(MicrostripModel(design, frequency + 1e-6, Resolution(14, 6000, 100)).elements).s
    assert np.abs(s["s11"] - exact[:, 0, 0]).max() < response.error_estimate < 0.1
    assert any("did not converge" in warning for warning in response.warnings) == (
        response.error_estimate > 0.02
    )
    lossy = line(*sections, **fields, tan_delta=0.01, conductivity=1e7).solve(frequency[1:]).values
    assert (np.abs(lossy["s11"]) ** 2 + np.abs(lossy["s21"]) ** 2 < 1).all()


@pytest.mark.parametrize("feeds", [False, True])
def test_derivatives_agree_with_differences(feeds, check_derivatives):
    design = line((6, 4), (0.3, 0.7), (4, 1), (0.5, 0.4), tan_delta=0.02, conductivity=1e6, feeds=feeds)
    paths = [
        "impedance",
        "conductivity",
        *(f"substrate.{field}" for field in ("height", "eps_r", "tan_delta")),
    ]
    paths += [f"sections.{index}.{field}" for index in range(4) for field in ("width", "length")]
    check_derivatives(design, [0, 2e9, 9e9], paths, rel=1e-5, abs=1e-12)


def test_the_drawing_shows_the_feeds():
    design = line((7, 3), (0.2, 6), feeds=True)
    drawing = design.drawing()
    board, first, *_, last = drawing.shapes
    assert (first.x0, first.x1, last.x0, last.x1) == pytest.approx((board.x0, 0, 9 * MM, board.x1))
    assert 2 * first.y1 == 2 * last.y1 == design.feed_width() == drawing.dimensions[-1].value
    assert len(line((7, 3), (0.2, 6)).drawing().shapes) == 3


def test_a_feed_that_cannot_be_printed_is_refused():
    with pytest.raises(ValueError, match="no feed on this substrate"):
        line((1, 5), impedance=900, feeds=True)


@pytest.mark.parametrize(
    ("design", "frequency", "message"),
    [
        (line((0.05, 5)), 1e9, "unlike sections.0"),
        (line((2, 5), (1, 0.5)), 1e9, "longer than the substrate's height, unlike sections.1"),
        (line((1, 5), eps_r=40), 1e9, "not 40"),
        (line((1, 5), eps_r=1.03), 9e9, "not 1.03"),
        (line((0.2, 5)), 35e9, "up to 30 GHz"),
        (line((9, 5)), 9e9, "higher mode"),
        (line((1, 5), impedance=200, feeds=True), 1e9, "unlike the feeds"),
        (line((7, 2.5), feeds=True), 1e9, "steps of sections.0 are less than 3 substrate heights apart"),
        (line((1, 5), conductivity=5.8e7), 0, "below about 14.3 MHz"),
    ],
)
def test_warns_outside_its_range(design, frequency, message):
    assert any(message in warning for warning in design.solve([frequency]).warnings)


def test_says_what_it_leaves_out_without_a_warning():
    design = line((2, 5), conductivity=5.8e7)
    assert not design.solve([1e9]).warnings and "0.07" in design.omissions()[1]
    assert ["feed" in each.omissions()[0] for each in (design, design.replaced({"feeds": True}))] == [
        True,
        False,
    ]
