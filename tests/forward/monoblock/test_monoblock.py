import numpy as np
import pytest
from pydantic import ValidationError

from wavefit.forward import DeviceError, MonoblockFilter
from wavefit.forward.core.constants import C0


def in_si(node):
    if isinstance(node, list):
        return list(map(in_si, node))
    if not isinstance(node, dict):
        return node
    return {k.removesuffix("_mm"): v * 1e-3 if k.endswith("_mm") else in_si(v) for k, v in node.items()}


@pytest.fixture
def block(reference):
    cases = reference("line_filters")["monoblocks"]
    return lambda index, **fields: MonoblockFilter(**in_si(cases[index]["device"]) | fields)


@pytest.mark.parametrize("index", range(2))
def test_agrees_with_finite_elements(index, block, reference):
    case = reference("line_filters")["monoblocks"][index]
    response = block(index).solve(np.array(case["f_GHz"]) * 1e9)
    for name in ("s11", "s21", "s22"):
        assert response.values[name] == pytest.approx(np.array(case[name]) @ [1, 1j], abs=1e-8)
    assert response.error_estimate < 1e-6 and not response.warnings


def test_a_uniform_fill_passes_nothing_even_at_its_resonance(block):
    taps = [{"conductor": index, "height": 8e-3} for index in (0, 2)]
    s = block(0, holes=[], length=8e-3, taps=taps).solve([0, C0 / (4 * 8e-3 * 37**0.5)]).values
    assert s["s11"][0] == pytest.approx(-1)
    assert np.abs(s["s11"]) ** 2 + np.abs(s["s21"]) ** 2 == pytest.approx(1)
    # Open-circuited at a quarter wave, every conductor takes no current.
    assert s["s11"][1] == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("loss", [{"conductivity": 5.8e7}, {"conductivity": 1e12, "tan_delta": 1e-3}])
def test_midband_loss_agrees_with_cohns_formula(loss, block):
    # Cohn's 4.343·Σg/(w·Q) dB, where Σg/w is ω times the lossless delay.
    centre, step = 1.585e9, 1e4
    lossless = block(0).solve([centre - step, centre + step]).values["s21"]
    delay = -np.angle(lossless[1] / lossless[0]) / (4 * np.pi * step)
    lossy = block(0, frequency=centre, **loss).solve([centre]).values
    cohn = 4.343 * 2 * np.pi * centre * delay * (1 / lossy["mode_q"]).mean()
    assert -20 * np.log10(abs(lossy["s21"][0])) == pytest.approx(cohn, rel=0.04)


@pytest.mark.parametrize("is_lossy", [False, True])
def test_derivatives_agree_with_differences(is_lossy, block):
    design = block(1, **({"conductivity": 1e6, "tan_delta": 2e-3} if is_lossy else {}))
    paths = ["width", "height", "length", "eps_r", "impedance", "taps.0.height", "taps.1.height", "holes.0.y"]
    paths += ["conductors.0.x", "conductors.1.radius", "holes.1.radius", "holes.1.eps_r", "tan_delta"]
    if is_lossy:
        paths.append("conductivity")
    frequency, names = [0, 1.55e9, 1.62e9, 4.8e9], ["s11", "s21", "s22", "coupling"]
    derivatives = design.solve(frequency, names, paths).derivatives
    for column, path in enumerate(paths):
        step = 1e-6 * design.at(path) or 1e-8
        up, down = (
            design.replaced({path: design.at(path) + h}).solve(frequency, names).values for h in (step, -step)
        )
        for name in names:
            assert derivatives[name][..., column] * 2 * step == pytest.approx(
                up[name] - down[name], rel=1e-4, abs=1e-12
            ), path


@pytest.mark.parametrize("path", ["holes.0.tan_delta", "slots.0.center", "slots.0.width"])
def test_derivatives_by_a_slot_and_a_lossy_rod_agree_with_differences(path, block):
    design = block(1, slots=[{"wall": "top", "center": 3.3e-3, "width": 1e-3}])
    design, frequency = design.replaced({"holes.0.tan_delta": 1e-3}), [1.55e9, 1.62e9]
    step = 1e-4 * design.at(path)
    up, down = (design.replaced({path: design.at(path) + h}).solve(frequency).values for h in (step, -step))
    derivative = design.solve(frequency, ["s21"], [path]).derivatives["s21"][..., 0]
    assert derivative * 2 * step == pytest.approx(up["s21"] - down["s21"], rel=2e-4)


def test_bad_taps_and_losses_are_refused(block):
    with pytest.raises(ValidationError, match="no conductor 3"):
        block(0, taps=[{"conductor": index, "height": 1e-3} for index in (0, 3)])
    with pytest.raises(DeviceError, match="taps.0 overlaps the open end"):
        block(0, length=1e-3).solve([1e9])
    with pytest.raises(ValidationError, match="knife edge"):
        block(0, conductivity=5e7, slots=[{"wall": "top", "center": 5e-3, "width": 1e-3}])


def test_warns_of_the_blocks_own_resonance(block):
    assert "resonates as a waveguide from about 2.43 GHz" in block(0).solve([2.5e9]).warnings[0]
