import numpy as np
import pytest
from pydantic import ValidationError
from scipy.linalg import eigh, expm

from wavefit.forward import DeviceError, MonoblockFilter
from wavefit.forward.core.constants import C0
from wavefit.forward.monoblock.open_end import MODEL_ERROR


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
    response = block(index, open_end="ideal").solve(np.array(case["f_GHz"]) * 1e9)
    for name in ("s11", "s21", "s22"):
        assert response.values[name] == pytest.approx(np.array(case[name]) @ [1, 1j], abs=1e-8)
    assert response.error_estimate < 1e-6 and not response.warnings


def test_a_uniform_fill_passes_nothing_even_at_its_resonance(block):
    taps = [{"conductor": index, "height": 8e-3} for index in (0, 2)]
    s = (
        block(0, holes=[], length=8e-3, taps=taps, open_end="ideal")
        .solve([0, C0 / (4 * 8e-3 * 37**0.5)])
        .values
    )
    assert s["s11"][0] == pytest.approx(-1)
    assert np.abs(s["s11"]) ** 2 + np.abs(s["s21"]) ** 2 == pytest.approx(1)
    # Open-circuited at a quarter wave, every conductor takes no current.
    assert s["s11"][1] == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("loss", [{"conductivity": 5.8e7}, {"conductivity": 1e12, "tan_delta": 1e-3}])
def test_midband_loss_agrees_with_cohns_formula(loss, block):
    # Cohn's 4.343·Σg/(w·Q) dB, where Σg/w is ω times the lossless delay. The block is tuned for an ideal end.
    centre, step = 1.585e9, 1e4
    lossless = block(0, open_end="ideal").solve([centre - step, centre + step]).values["s21"]
    delay = -np.angle(lossless[1] / lossless[0]) / (4 * np.pi * step)
    lossy = block(0, open_end="ideal", frequency=centre, **loss).solve([centre]).values
    cohn = 4.343 * 2 * np.pi * centre * delay * (1 / lossy["mode_q"]).mean()
    assert -20 * np.log10(abs(lossy["s21"][0])) == pytest.approx(cohn, rel=0.04)


@pytest.mark.parametrize("open_end", ["fringing", "ideal"])
@pytest.mark.parametrize("is_lossy", [False, True])
def test_derivatives_agree_with_differences(is_lossy, open_end, block):
    design = block(1, open_end=open_end, **({"conductivity": 1e6, "tan_delta": 2e-3} if is_lossy else {}))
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


def end_of(design):
    return design.solve(measures=["end_capacitance"]).values["end_capacitance"]


@pytest.mark.parametrize("index", range(2))
def test_the_open_end_agrees_with_the_reference(index, reference):
    case = reference("open_end")["cases"][index]
    response = MonoblockFilter(**in_si(case["device"])).solve(np.array(case["f_GHz"]) * 1e9)
    for name in ("s11", "s21"):
        assert response.values[name] == pytest.approx(np.array(case[name]) @ [1, 1j], abs=0.01)
    assert response.error_estimate < 1e-6 and not response.warnings


def test_the_end_capacitance_is_within_its_stated_error_on_uneven_and_slotted_blocks(reference):
    for case in reference("open_end_elements")["cases"]:
        ratios = eigh(end_of(MonoblockFilter(**case["device"])), case["end_F"], eigvals_only=True)
        assert ratios == pytest.approx(1, abs=MODEL_ERROR)


def test_the_loaded_lines_agree_with_their_transfer_matrix(block):
    design, omega = block(1).replaced({"taps.1.height": 2e-3}), 2 * np.pi * 1.6e9
    values, count = design.solve([1.6e9]).values, len(design.conductors)
    zero = np.zeros((count, count))
    slope = -1j * omega * np.block([[zero, values["inductance"]], [values["capacitance"], zero]])
    # The columns are V and I for a unit current in each short, and then for a unit current into each tap.
    sources = [(0.0, count + k) for k in range(count)] + [
        (t.height, count + t.conductor) for t in design.taps
    ]

    def state(x):
        return np.column_stack([expm(slope * (x - at))[:, row] * (x >= at) for at, row in sources])

    at_end = state(design.length)
    unmet = at_end[count:] - 1j * omega * values["end_capacitance"] @ at_end[:count]
    currents = np.vstack([-np.linalg.solve(unmet[:, :count], unmet[:, count:]), np.eye(2)])
    z = np.array([state(tap.height)[tap.conductor] @ currents for tap in design.taps]) / 50
    s = np.linalg.solve(z + np.eye(2), z - np.eye(2))
    assert [values[name][0] for name in ("s11", "s21", "s22")] == pytest.approx(s[[0, 1, 1], [0, 0, 1]])


def test_the_end_capacitance_has_the_derivatives_of_every_field(block):
    design = block(1, eps_r=6, slots=[{"wall": "left", "center": 1.7e-3, "width": 1.5e-3}])
    paths = ["width", "height", "length", "eps_r", "slots.0.center", "slots.0.width", "holes.1.eps_r"]
    paths += [f"{part}.{name}" for part in ("conductors.1", "holes.0") for name in ("x", "y", "radius")]
    design = design.replaced({"holes.1.eps_r": 9.0, "holes.0.y": 1.8e-3, "conductors.1.y": 2.1e-3})
    derivatives = design.solve(measures=["end_capacitance"], wrt=paths).derivatives["end_capacitance"]
    for column, path in enumerate(paths):
        step = 1e-5 * design.at(path)
        up, down = (end_of(design.replaced({path: design.at(path) + h})) for h in (step, -step))
        assert derivatives[..., column] * 2 * step == pytest.approx(up - down, rel=1e-5, abs=1e-26), path


def test_the_end_capacitance_scales_with_the_block_and_ignores_a_quarter_turn(block):
    design = block(1, slots=[{"wall": "top", "center": 3.3e-3, "width": 2e-3}])
    fields = {"width": 3 * design.height, "height": 3 * design.width}
    fields["slots"] = [{"wall": "left", "center": 9.9e-3, "width": 6e-3}]
    for group in ("conductors", "holes"):
        fields[group] = [
            part.replaced({"x": 3 * (design.height - part.y), "y": 3 * part.x, "radius": 3 * part.radius})
            for part in getattr(design, group)
        ]
    assert end_of(block(1, **fields)) == pytest.approx(3 * end_of(design), rel=1e-6, abs=0)


def test_holes_that_touch_a_conductor_and_the_walls_have_a_finite_gradient(block):
    rods = [{"x": x, "y": 2e-3, "radius": 0.5e-3} for x in (4e-3, 9e-3)]
    taps = [{"conductor": index, "height": 1e-3} for index in (0, 1)]
    design = block(0, conductors=rods, holes=[{"x": 6.5e-3, "y": 2e-3, "radius": 2e-3}], taps=taps, eps_r=3)
    response = design.replaced({"accuracy": 1e-2}).solve([], ["end_capacitance"], ["holes.0.radius"])
    assert np.isfinite(response.derivatives["end_capacitance"]).all()
    assert (np.linalg.eigvalsh(response.values["end_capacitance"]) > 0).all()


def test_warns_where_the_open_ends_error_matters(block):
    frequency = np.linspace(1.5e9, 1.65e9, 301)
    sharp = block(0, taps=[{"conductor": index, "height": 0.4e-3} for index in (0, 2)])
    assert "known to about 4%" in sharp.solve(frequency).warnings[0]
    assert not block(0).solve(frequency).warnings


def test_an_ideal_end_offers_no_capacitance(block):
    with pytest.raises(DeviceError, match="remove `open_end: ideal`"):
        end_of(block(0, open_end="ideal"))
