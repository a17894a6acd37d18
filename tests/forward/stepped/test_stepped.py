import numpy as np
import pytest
import skrf
from pydantic import ValidationError

from wavefit.forward import DeviceError, Prototype, Section, SteppedLine, synthesize_lowpass

BAND = np.linspace(0, 12e9, 49)


def delay_for(angle_deg, cutoff=3e9):
    return angle_deg / 360 / cutoff


def random_line(seed, lossy, load=80.0):
    rng = np.random.default_rng(seed)
    sections = [
        Section(
            impedance=rng.uniform(15, 150),
            delay=rng.uniform(5e-12, 80e-12),
            loss=lossy * rng.uniform(0.1, 1),
            tan_delta=lossy * rng.uniform(0.01, 0.05),
        )
        for _ in range(4)
    ]
    return SteppedLine(source=50, load=load, sections=sections)


def test_reference_ladders(reference):
    for case in reference("stepped")["cases"]:
        arguments = case["response"], case["order"], 3e9, delay_for(case["cutoff_angle_deg"])
        high = synthesize_lowpass(*arguments, ripple_factor=case["ripple_factor"], source=1)
        assert high.impedances == pytest.approx(case["impedances"], rel=1e-9)
        assert high.load == pytest.approx(case["load_impedance"], rel=1e-9)
        low = synthesize_lowpass(*arguments, ripple_factor=case["ripple_factor"], source=1, first="low")
        assert np.multiply(low.impedances, case["impedances"]) == pytest.approx(1, rel=1e-9)


@pytest.mark.parametrize(
    ("response", "factor", "printed"),
    [("butterworth", None, [0.460, -0.660, 0.460]), ("chebyshev", 0.4, [0.633, -0.439, 0.633])],
)
def test_the_papers_examples(response, factor, printed):
    z = np.array(synthesize_lowpass(response, 3, 3e9, 20.8333e-12, ripple_factor=factor).impedances)
    assert (z - 50) / (z + 50) == pytest.approx(printed, abs=6e-4)


@pytest.mark.parametrize("order", [1, 2, 8, 31, 40, 99])
@pytest.mark.parametrize("angle", [2, 30, 85])
@pytest.mark.parametrize("ripple", [None, 0.1])
def test_synthesis_gives_its_response(order, angle, ripple):
    response = "chebyshev" if ripple else "butterworth"
    prototype = Prototype(response=response, order=order, cutoff=3e9, delay=delay_for(angle), ripple=ripple)
    frequency = np.linspace(0, 3.1e9, 63)
    x = np.sin(2 * np.pi * frequency * prototype.delay) / np.sin(np.radians(angle))
    k = x**order
    if ripple:
        k = np.sqrt(10 ** (ripple / 10) - 1) * np.polynomial.Chebyshev.basis(order)(x)
    s21 = SteppedLine(source=75, prototype=prototype).solve(frequency).values["s21"]
    assert np.abs(s21) ** 2 == pytest.approx(1 / (1 + k**2), rel=1e-8)


@pytest.mark.parametrize("lossy", [False, True])
def test_responses_agree_with_scikit_rf(lossy):
    line, frequency = random_line(1, lossy), skrf.Frequency.from_f(BAND[1:], unit="Hz")
    parts = []
    for section in line.sections:
        index = np.sqrt(1 - 1j * section.tan_delta)
        gamma = 1j * frequency.w * section.delay * index + section.loss * np.log(10) / 20
        medium = skrf.media.DefinedGammaZ0(frequency, z0_port=50, z0=section.impedance / index, gamma=gamma)
        parts.append(medium.line(1, "m"))
    theirs = skrf.network.cascade_list(parts)
    theirs.renormalize([50, 80])
    ours = line.solve(BAND[1:]).values
    for name in ("s11", "s12", "s21", "s22"):
        assert np.abs(ours[name] - theirs.s[:, int(name[1]) - 1, int(name[2]) - 1]).max() < 1e-10


PROTOTYPE = Prototype(response="chebyshev", order=4, cutoff=3e9, delay=25e-12, ripple=0.2)
SECTION_PATHS = [f"sections.{k}.{field}" for k in (0, 3) for field in Section.model_fields]


@pytest.mark.parametrize(
    ("line", "paths"),
    [
        (random_line(2, True), ["source", "load", *SECTION_PATHS]),
        (random_line(3, True, load=None), ["source", *SECTION_PATHS]),
        (SteppedLine(source=50, prototype=PROTOTYPE), ["source", "prototype.cutoff", "prototype.ripple"]),
    ],
)
def test_every_derivative_agrees_with_differences(line, paths):
    exact = line.solve(BAND, wrt=paths).derivatives
    for column, path in enumerate(paths):
        value = line.at(path)
        up, down = (line.replaced({path: value * k}).solve(BAND).values for k in (1 + 1e-5, 1 - 1e-5))
        for name in line.measures():
            difference = (up[name] - down[name]) / 2e-5
            assert exact[name][..., column] * value == pytest.approx(difference, rel=1e-6, abs=1e-7), (
                name,
                path,
            )


@pytest.mark.parametrize("seed", range(3))
def test_power_is_conserved_or_lost(seed):
    for lossy in (False, True):
        s = random_line(seed, lossy).solve(BAND).values
        power = np.abs(s["s11"]) ** 2 + np.abs(s["s21"]) ** 2
        assert np.all(power < 1) if lossy else power == pytest.approx(1, abs=1e-12)


def test_what_cannot_be_synthesised_is_refused():
    needed = SteppedLine(source=50, prototype=PROTOTYPE).port_impedances()[1]
    assert SteppedLine(source=50, load=round(needed, 2), prototype=PROTOTYPE).load > 50
    with pytest.raises(ValidationError, match="even-order equal-ripple.*needs 76.9"):
        SteppedLine(source=50, load=50, prototype=PROTOTYPE)
    with pytest.raises(DeviceError, match="1 to 99"):
        synthesize_lowpass("butterworth", 100, 3e9, 20e-12)
    with pytest.raises(DeviceError, match="90°"):
        synthesize_lowpass("butterworth", 3, 3e9, 20.83e-9)
