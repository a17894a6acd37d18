"""The ferrite filter: against reference data, closed forms, invariances and finite differences."""

import re

import numpy as np
import pytest
from pydantic import ValidationError

from wavefit.forward.core.batch import Batch, Request
from wavefit.forward.core.errors import DeviceError
from wavefit.forward.ferrite import Coolant, Ferrite, FerriteFilter, FilterLayer
from wavefit.forward.ferrite.channel_flow import channel_flow
from wavefit.forward.ferrite.convergence import FilterModel
from wavefit.forward.ferrite.mode_matching import solve_fields
from wavefit.forward.ferrite.perturbed_designs import PerturbedDesigns
from wavefit.forward.ferrite.section_modes import SineModes, graded_modes
from wavefit.forward.guide import Guide
from wavefit.forward.layers import LayerStack
from wavefit.forward.materials import Layer
from wavefit.studies import evaluate

FEED = Guide(a=23e-3, b=10e-3)
PORTS = ("s11", "s21", "s12", "s22")
HZ_PER_A_PER_M = 35.1764e3
LITRE_PER_MINUTE = 1e-3 / 60
OIL = Coolant(
    density=790, heat_capacity=2200, thermal_conductivity=0.14, viscosity=4e-3, flow=2 * LITRE_PER_MINUTE
)


def from_case(case, **fields):
    def layer(row):
        plate = row.get("ferrite")
        names = ("ms", "linewidth", "internal_field")
        return FilterLayer(
            thickness=row["thickness_mm"] * 1e-3,
            eps_r=row["eps_r"],
            tan_delta=row["tan_delta"],
            ferrite=plate
            and Ferrite(**{k: plate[f"{k}_kA_per_m"] * 1e3 for k in names}, thermal_conductivity=6.3),
            coolant=OIL if row["eps_r"] == 2.1 else None,
        )

    feed = Guide(a=case["feed_a_mm"] * 1e-3, b=case["b_mm"] * 1e-3)
    layers = [layer(row) for row in case["layers"]]
    return FerriteFilter(feed=feed, section_width=case["section_a_mm"] * 1e-3, layers=layers, **fields)


def biased(design, **bias):
    fields = {"internal_field": None, "applied_field": None} | bias
    return design.replaced({f"layers.{k}.ferrite.{n}": v for k in design.plates for n, v in fields.items()})


def random_filter(seed, lossy=True):
    rng = np.random.default_rng(seed)

    def layer(is_plate):
        plate = Ferrite(ms=rng.uniform(5e4, 1.5e5), linewidth=lossy * 5e3, internal_field=rng.uniform(0, 6e4))
        return FilterLayer(
            thickness=10 ** rng.uniform(-4.3, -2.6),
            eps_r=rng.uniform(10, 16) if is_plate else rng.uniform(1, 6),
            tan_delta=lossy * rng.uniform(0, 0.02),
            ferrite=plate if is_plate else None,
        )

    layers = [layer(is_plate) for is_plate in rng.permutation([True, True, False, False, False])]
    return FerriteFilter(feed=FEED, section_width=rng.uniform(6e-3, 22e-3), layers=layers)


def distance(first, second, names=("s11", "s21")):
    return max(np.abs(first[name] - second[name]).max() for name in names)


@pytest.fixture(scope="module")
def cases(reference):
    return {case["name"]: case for case in reference("ferrite")["cases"]}


@pytest.fixture(scope="module")
def single(cases):
    return from_case(cases["cooled_single_H0"], power=500.0)


@pytest.fixture(scope="module")
def published(reference):
    return reference("ferrite")["designs"][0]


@pytest.fixture(scope="module")
def double(published):
    return from_case(published, power=900.0)


@pytest.mark.parametrize("accuracy", [2e-4, 1e-5])
def test_reference_cases_lie_within_the_estimate(cases, accuracy):
    for case in cases.values():
        response = from_case(case, accuracy=accuracy).solve(np.array(case["f_GHz"]) * 1e9, ["s11", "s21"])
        exact = {name: np.array(case[name]) @ [1, 1j] for name in ("s11", "s21")}
        assert distance(response.values, exact) < response.error_estimate <= accuracy, case["name"]
        assert not response.warnings


@pytest.mark.parametrize(("fidelity", "tolerance"), [("coarse", 1e-3), ("fine", 2e-4)])
def test_search_models_are_close_to_the_reference(cases, fidelity, tolerance):
    case = cases["two_resonator_design_high_bias"]
    design, request = (
        from_case(case),
        Request(np.array(case["f_GHz"]) * 1e9, frozenset(PORTS), (), None, fidelity),
    )
    exact = {name: np.array(case[name]) @ [1, 1j] for name in ("s11", "s21")}
    assert distance(design.solve_batch(Batch(design), request).values, exact) < tolerance


def test_the_two_resonator_design_reproduces(published, double):
    for state in published["states"]:
        frequency = state["centre_GHz"] * 1e9 * np.r_[1 + np.linspace(-0.0145, 0.0145, 21), 0.9, 1.1]
        design = biased(double, internal_field=state["internal_field_kA_per_m"] * 1e3)
        values = design.solve(frequency, ["s11", "s21", "cooling_loss", "layer_loss"]).values
        worst, loss = np.abs(values["s11"][:21]).max(), -20 * np.log10(np.abs(values["s21"]))
        assert (1 + worst) / (1 - worst) == pytest.approx(state["max_vswr"], abs=2e-4)
        assert [loss[10], loss[:21].max()] == pytest.approx(
            [state["centre_loss_dB"], state["max_loss_dB"]], abs=2e-4
        )
        assert loss[21:] == pytest.approx(state["rejection_dB_at_minus_plus_10_percent"], abs=0.006)
        cooling = state["max_cooling_to_ferrite_absorption"]
        assert values["cooling_loss"][:21].max() == pytest.approx(cooling, abs=1e-4)
        assert values["layer_loss"][10] == pytest.approx(
            state["absorbed_share_per_layer_at_centre"], abs=2e-6
        )


def test_thermal_figures_reproduce(published, double):
    thermal = published["thermal"]
    for index, expected in zip((1, 3), thermal["channels"], strict=True):
        duct = channel_flow(Batch(double), index)
        assert [duct.reynolds[0], duct.film[0]] == pytest.approx(
            [expected["reynolds"], expected["h_W_per_m2K"]], abs=0.5
        )
        # The published drop is that of developed flow, to which the entrance adds.
        assert 1.2 < duct.pressure_drop[0] / (expected["pressure_drop_kPa"] * 1e3) < 1.3
    worst_state = biased(double, internal_field=101.8e3).replaced({"power": 902.0})
    response = worst_state.solve(10.45e9 * np.linspace(0.9855, 1.0145, 21), ["heat_flux", "temperature_rise"])
    assert response.values["heat_flux"].max() == pytest.approx(35e4, rel=1e-3)
    assert response.values["temperature_rise"].max() == pytest.approx(
        thermal["rise_K_at_35_W_per_cm2"], abs=0.1
    )
    assert not response.warnings
    assert double.solve().values == {"pressure_drop": pytest.approx(47143, abs=50)}


def test_a_plate_cooled_on_one_face(single):
    design = single.replaced({"layers.4.coolant": None})
    values = design.solve([8e9]).values
    flux, duct = 2 * values["heat_flux"][0], channel_flow(Batch(design), 2)
    liquid = flux * 9.2e-3 * 10e-3 / (2 * OIL.density * OIL.heat_capacity * OIL.flow)
    assert values["temperature_rise"][0] == pytest.approx(
        flux / duct.film[0] + liquid + flux * 1.38e-3 / (2 * 6.3)
    )


def test_flow_from_laminar_to_turbulent(single):
    flows = np.geomspace(1, 60, 2000) * LITRE_PER_MINUTE
    single = single.replaced({"layers.2.coolant.heat_capacity": 100.0})  # Pr is then near 3.
    duct = channel_flow(Batch(single, {"layers.2.coolant.flow": flows}, len(flows)), 2)
    for rising in (duct.film, duct.pressure_drop):
        assert np.all((rising[1:] > rising[:-1]) & (rising[1:] < 1.01 * rising[:-1]))
    # Other turbulent correlations: Blasius for friction, Dittus and Boelter for heat.
    reynolds, slenderness = duct.reynolds[-1], duct.slenderness[0]
    head = OIL.density * (flows[-1] / (0.736e-3 * 10e-3)) ** 2 / 2
    assert (duct.pressure_drop[-1] / head - 1.5) * slenderness == pytest.approx(
        0.316 * reynolds**-0.25 * (1 + slenderness ** (2 / 3)), rel=0.03
    )
    nusselt = 0.023 * reynolds**0.8 * duct.prandtl[0] ** 0.4 * (1 + slenderness ** (2 / 3))
    assert duct.film[-1] * slenderness * 9.2e-3 / OIL.thermal_conductivity == pytest.approx(nusselt, rel=0.1)


@pytest.mark.parametrize(
    ("change", "pattern"),
    [
        ({"layers.2.coolant.flow": 5 * LITRE_PER_MINUTE}, "layer 3 is outside the range.*between laminar"),
        ({"layers.4.coolant.viscosity": 1.0}, "layer 5 is outside the range.*Pr ="),
        ({"layers.2.tan_delta": 0.5, "layers.2.coolant.flow": 1e-6}, "coolant in layer 3 warms"),
        ({"feed.conductivity": 1e4}, "first order in the skin depth"),
    ],
)
def test_estimates_outside_their_range_warn(single, change, pattern):
    assert re.search(pattern, " ".join(single.replaced(change).solve([8e9]).warnings))


def test_tuning_in_the_one_mode_model_and_in_the_full_one(single):
    def peak(design, **bias):
        (band,) = FilterModel(biased(design, **bias), "fine").passbands((7.5e9, 11e9), order=20)
        return band.peak / 1e9, -10 * np.log10(band.power)

    paper = single.replaced({"model": "one-mode"})
    assert peak(paper, applied_field=0.0)[0] == pytest.approx(7.72, abs=0.005)
    assert peak(paper, internal_field=130e3)[0] == pytest.approx(10.08, abs=0.005)
    demagnetised, _ = peak(single, applied_field=0.0)
    for field, tuning, loss in ((100e3, 0.10, 3.9), (130e3, 0.20, 13.7)):
        frequency, decibels = peak(single, internal_field=field)
        assert frequency / demagnetised - 1 == pytest.approx(tuning, abs=0.01)
        assert decibels == pytest.approx(loss, abs=0.1)

    response = paper.solve([7.98e9])
    assert response.error_estimate == pytest.approx(
        distance(response.values, single.solve([7.98e9]).values, PORTS), abs=1e-3
    )
    assert response.warnings == [paper.no_verdict()] and single.no_verdict() is None


@pytest.mark.parametrize("seed", range(6))
def test_power_reciprocity_mirror_and_scaling(seed):
    frequency = np.array([8.5e9, 10e9, 12.5e9])
    lossless = random_filter(seed, lossy=False).solve(frequency, ["s11", "s21"]).values
    assert np.abs(lossless["s11"]) ** 2 + np.abs(lossless["s21"]) ** 2 == pytest.approx(1, abs=1e-10)

    design = random_filter(seed)
    values = design.solve(frequency, [*PORTS, "layer_loss", "wall_loss"]).values
    missing = 1 - np.abs(values["s11"]) ** 2 - np.abs(values["s21"]) ** 2
    assert values["layer_loss"].min() > 0 and not values["wall_loss"].any()
    assert values["layer_loss"].sum(axis=1) == pytest.approx(missing, abs=1e-10)
    assert values["s12"] == pytest.approx(values["s21"], abs=1e-10)

    sizes = ["feed.a", "feed.b", "section_width", *(f"layers.{k}.thickness" for k in range(5))]
    fields = [f"layers.{k}.ferrite.{n}" for k in design.plates for n in ("ms", "linewidth", "internal_field")]
    larger = design.replaced({p: 2 * design.at(p) for p in sizes} | {p: design.at(p) / 2 for p in fields})
    mirrored = larger.replaced({"layers": larger.layers[::-1]}).solve(frequency / 2, PORTS).values
    assert mirrored["s22"] == pytest.approx(values["s11"], abs=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_the_estimate_covers_the_error(seed):
    design, frequency = random_filter(seed), np.array([7.6e9, 9e9, 12e9])
    response = design.solve(frequency, PORTS)
    exact = solve_fields(PerturbedDesigns(design), frequency, graded_modes(80), both_ports=True).values
    assert distance(response.values, exact, PORTS) < response.error_estimate <= 2e-4


def test_plain_mode_matching_converges_to_the_same_result():
    design, frequency = random_filter(7), np.array([9e9])
    few, many = (solve_fields(PerturbedDesigns(design), frequency, SineModes(n)).values for n in (30, 120))
    exact = design.solve(frequency).values
    assert distance(many, exact) < min(2e-4, distance(few, exact) / 5)


@pytest.mark.parametrize("conductivity", [None, 1e7])
def test_without_a_step_it_is_a_layer_stack(conductivity):
    guide, frequency = Guide(a=23e-3, b=10e-3, conductivity=conductivity), np.array([8e9, 12e9])
    layers = [{"thickness": 0.03, "eps_r": 1}, {"thickness": 4e-3, "eps_r": 9, "tan_delta": 0.01}]
    ours = FerriteFilter(feed=guide, section_width=guide.a, layers=layers).solve(frequency).values
    stack = LayerStack(guide=guide, layers=[Layer(**layer) for layer in layers]).solve(frequency).values
    assert distance(ours, stack, PORTS) < 5e-5


# Finite elements of order 6 with a surface impedance on every wall, from benchmarks/ferrite_filter.py.
@pytest.mark.parametrize(
    ("name", "frequency", "expected"),
    [
        ("dielectric_plate", 9.5e9, 4.281e-3),
        ("cooled_single_H80", 8.454e9, 3.2326e-2),
        ("two_resonator_design_high_bias", 10.3e9, 1.3485e-2),
    ],
)
def test_copper_loss_agrees_with_finite_elements(cases, name, frequency, expected):
    design = from_case(cases[name]).replaced({"feed.conductivity": 5.8e7})
    assert design.solve([frequency]).values["wall_loss"][0] == pytest.approx(expected, rel=0.015)


def test_applied_field_from_demagnetised_to_saturated(single):
    def solved(design):
        return design.solve([8.1e9], ["s11", "s21"]).values

    saturating = 140e3 * 1.38 / 11.38
    for extra in (-1e-3, 0.0, 4e4):
        applied = biased(single, applied_field=saturating + extra)
        assert distance(solved(applied), solved(biased(single, internal_field=max(extra, 0.0)))) < 1e-5

    # Demagnetised and filling a uniform guide, a plate is an isotropic slab with Schlömann's permeability.
    plate = biased(single, applied_field=0.0).layers[3].replaced({"ferrite.linewidth": 0.0, "tan_delta": 0.0})
    mu = 1 / 3 + 2 / 3 * np.sqrt(1 - (140e3 * HZ_PER_A_PER_M / 8.1e9) ** 2)
    k, cutoff = 2 * np.pi * 8.1e9 / 299792458, np.pi / FEED.a
    beta = np.sqrt(k**2 * 15 * mu - cutoff**2)
    y, theta = beta / mu / np.sqrt(k**2 - cutoff**2), beta * plate.thickness
    slab = solved(FerriteFilter(feed=FEED, section_width=FEED.a, layers=[plate]))
    assert slab["s21"][0] == pytest.approx(1 / (np.cos(theta) + 0.5j * (y + 1 / y) * np.sin(theta)), abs=1e-5)


def test_surface_wave_frequencies_are_flagged_and_left_out_of_the_estimate(single):
    low, high = HZ_PER_A_PER_M * (150e3 + 70e3), HZ_PER_A_PER_M * (150e3 + 140e3)
    frequency = [0.9 * low, 1.001 * low, 0.999 * high, 1.05 * high]
    response = biased(single, internal_field=150e3).solve(frequency, ["s21"])
    assert response.unreliable.tolist() == [False, True, True, False]
    assert response.error_estimate < 2e-4 and "surface wave" in response.warnings[0]


def test_the_surface_wave_begins_lower_between_different_plates(single):
    plate, other = biased(single, internal_field=150e3).layers[3], single.layers[3]
    frequency = [HZ_PER_A_PER_M * 215e3]
    assert single.replaced({"layers": (plate, plate)}).solve(frequency, ["s21"]).unreliable is None
    assert single.replaced({"layers": (plate, other)}).solve(frequency, ["s21"]).unreliable.all()


def test_centre_and_bandwidth_are_those_of_a_dense_sweep(double):
    frequency = np.linspace(9.5e9, 10.6e9, 221)
    values = double.solve(frequency, ["s21", "centre_frequency", "bandwidth"]).values
    power = np.abs(values["s21"]) ** 2
    low = np.interp(power.max() / 2, power[:60], frequency[:60])
    high = np.interp(power.max() / 2, power[:-60:-1], frequency[:-60:-1])
    expected = pytest.approx([(low + high) / 2, high - low], abs=5e4)
    assert [values["centre_frequency"], values["bandwidth"]] == expected
    within = double.solve(measures=["centre_frequency", "bandwidth"], window=(10e9, 10.1e9)).values
    assert [within["centre_frequency"], within["bandwidth"]] == expected


def test_spurious_passbands_are_listed_and_named(double):
    response = double.solve(measures=["passbands", "centre_frequency"], window=(7e9, 20e9))
    main, spurious = response.values["passbands"]
    assert main == response.values["centre_frequency"] == pytest.approx(10.05e9, rel=1e-3)
    beside = np.abs(double.solve(spurious + np.array([-1e8, 0, 1e8]), ["s21"]).values["s21"])
    assert beside[1] > 2 * beside[[0, 2]].max()
    assert any(f"spurious passbands at {spurious / 1e9:.6g} GHz" in text for text in response.warnings)


def test_a_passband_of_a_few_kilohertz_is_not_missed():
    air, plate = FilterLayer(thickness=0.02, eps_r=1), FilterLayer(thickness=1e-3, eps_r=15)
    design = FerriteFilter(feed=FEED, section_width=9.2e-3, layers=[air, plate, air])
    values = design.solve(measures=["centre_frequency", "bandwidth"], window=(7e9, 13e9)).values
    k, cutoff = 2 * np.pi * values["centre_frequency"] / 299792458, np.pi / 9.2e-3
    beta, decay = np.sqrt(15 * k**2 - cutoff**2), np.sqrt(cutoff**2 - k**2)
    assert beta * np.tan(beta * 0.5e-3) == pytest.approx(decay, rel=1e-4)
    assert values["bandwidth"] < 1e5


def test_a_window_without_a_passband_says_so(double):
    response = double.solve(measures=["bandwidth", "passbands"], wrt=["section_width"], window=(12e9, 13e9))
    assert np.isnan(response.values["bandwidth"]) and not len(response.values["passbands"])
    assert "no passband" in response.warnings[0]


def float_paths(node, prefix=""):
    if isinstance(node, float):
        return [prefix[:-1]]
    if not isinstance(node, dict | tuple):
        return []
    children = node.items() if isinstance(node, dict) else enumerate(node)
    return [path for key, child in children for path in float_paths(child, f"{prefix}{key}.")]


def coarse(design, names, wrt=()):
    request = Request(np.array([8e9, 8.3e9]), frozenset(names), tuple(wrt), (7.9e9, 8.6e9), "coarse")
    return design.solve_batch(Batch(design), request).row(0)


def assert_derivatives_agree(design, names, paths):
    exact = coarse(design, names, paths)
    for column, path in enumerate(paths):
        value = design.at(path)
        up, down = (coarse(design.replaced({path: value * k}), names).values for k in (1 + 1e-5, 1 - 1e-5))
        for name in names:
            difference, size = (up[name] - down[name]) / 2e-5, np.abs(exact.values[name]).max()
            derivative = exact.derivatives[name][..., column] * value
            assert derivative == pytest.approx(difference, rel=2e-4, abs=1e-5 * size), (name, path)


@pytest.mark.parametrize(
    ("bias", "conductivity"),
    [({"internal_field": 3e4}, None), ({"applied_field": 9e3}, None), ({"applied_field": 6e4}, 5e6)],
)
def test_every_derivative_agrees_with_differences(single, bias, conductivity):
    design = biased(single.replaced({"layers": single.layers[1:5]}), **bias)
    design = design.replaced(
        {"feed.conductivity": conductivity, "layers.3.coolant.flow": 9 * LITRE_PER_MINUTE}
    )
    names = [name for name, measure in design.measures().items() if measure.over != "band"]
    assert_derivatives_agree(design, names, float_paths(design.model_dump()))


def test_band_derivatives_agree_with_differences(single):
    paths = ["section_width", "layers.3.thickness", "layers.3.ferrite.internal_field", "layers.2.tan_delta"]
    assert_derivatives_agree(
        biased(single, internal_field=3e4), ["centre_frequency", "bandwidth", "passbands"], paths
    )


def test_a_layer_of_no_thickness_is_absent_and_has_a_derivative(single):
    design = single.replaced({"layers.1.thickness": 0.0})
    response = coarse(design, ["s21"], ["layers.1.thickness", "layers.0.tan_delta"])
    without = single.replaced({"layers": single.layers[:1] + single.layers[2:]})
    assert distance(response.values, coarse(without, ["s21"]).values) < 1e-12
    for column, path in enumerate(["layers.1.thickness", "layers.0.tan_delta"]):
        moved = coarse(design.replaced({path: 1e-8}), ["s21"]).values["s21"] - response.values["s21"]
        assert response.derivatives["s21"][:, column] == pytest.approx(moved / 1e-8, rel=1e-3)


def test_tied_channels_add_up_to_the_derivative_of_their_shared_gap(double):
    paths = ["layers.1.thickness", "layers.9.thickness"]
    response = double.solve(wrt=paths)
    wider = double.replaced(dict.fromkeys(paths, 0.5e-3 + 1e-9)).solve().values["pressure_drop"]
    expected = (wider - response.values["pressure_drop"]) / 1e-9
    assert response.derivatives["pressure_drop"].sum() == pytest.approx(expected, rel=1e-4)


def test_a_design_that_cannot_be_solved_fails_its_row_only(single):
    batch = Batch(
        single,
        {"feed.a": np.array([23e-3, 15e-3, 23e-3]), "layers.2.thickness": np.array([7e-4, 7e-4, 0])},
        3,
    )
    solution = single.solve_batch(batch, Request(np.array([8e9]), frozenset({"s21", "pressure_drop"})))
    assert "cutoff" in solution.failures[1] and "closed" in solution.failures[2]
    assert abs(solution.values["s21"][0, 0]) > 0.1


def test_bad_input_is_explained(single):
    with pytest.raises(ValidationError, match="no bias"):
        Ferrite(ms=1e5, linewidth=0)
    with pytest.raises(ValidationError, match="given twice"):
        Ferrite(ms=1e5, linewidth=0, internal_field=0, applied_field=0)
    with pytest.raises(ValidationError, match="both ferrite and coolant"):
        FilterLayer(thickness=1e-3, eps_r=2, ferrite=single.layers[3].ferrite, coolant=OIL)
    with pytest.raises(DeviceError, match="section_width overlaps"):
        single.replaced({"section_width": 0.03}).solve([8e9])
    with pytest.raises(DeviceError, match="cutoff"):
        single.solve([6e9])
    with pytest.raises(DeviceError, match="give `power`"):
        single.replaced({"power": None}).solve([8e9], ["heat_flux"])
    with pytest.raises(DeviceError, match="layers.3 touches no channel"):
        single.replaced({"layers.2.coolant": None, "layers.4.coolant": None}).solve(
            [8e9], ["temperature_rise"]
        )


def test_drawing_and_charts(single):
    drawing = single.drawing()
    assert [shape.substance for shape in drawing.shapes[:4]] == ["air", "dielectric", "coolant", "ferrite"]
    assert all(size.value == pytest.approx(single.at(size.name)) for size in drawing.dimensions)

    states = {"low": single, "high": biased(single, internal_field=80e3)}
    tuning, _, hot_spot, heat = single.charts(np.array([7.5e9, 9e9]), states)
    curve = tuning.series[0]
    assert np.interp([0, 80], curve.x, curve.y) == pytest.approx([7.976, 8.454], abs=0.01)
    assert [bars.x[bars.y.argmax()] for bars in heat.series] == ["4 ferrite"] * 2
    solved = states["high"].solve([1e9 * np.interp(80, curve.x, curve.y)], ["hot_spot"]).values["hot_spot"][0]
    assert np.interp(80, curve.x, hot_spot.series[0].y) == pytest.approx(solved, rel=0.02)
    plate = states["high"].field_map(1e9 * np.interp(80, curve.x, curve.y))
    assert plate.values.max() == pytest.approx(solved, rel=0.02)


@pytest.mark.parametrize("fidelity", ["coarse", "fine"])
def test_no_loss_is_negative_at_any_bias(single, fidelity):
    request = Request(np.linspace(7e9, 12e9, 9), frozenset({"layer_loss", "cooling_loss"}), fidelity=fidelity)
    for field in np.random.default_rng(0).uniform(0, 250e3, 3):
        design = biased(single, internal_field=field)
        values = design.solve_batch(Batch(design), request).values
        assert values["layer_loss"].min() >= 0 and values["cooling_loss"].min() > 0


@pytest.mark.slow
def test_an_unreliable_band_is_named_only_if_it_is_asked_for():
    # The surface wave runs from 5.98 to 8.44 GHz, and the default sweep begins below 8.3 GHz.
    ferrite = {"ms": "140 kA/m", "linewidth": "2 kA/m", "internal_field": "100 kA/m"}
    plate = {"thickness": "1 mm", "eps_r": 15, "ferrite": ferrite}
    device = {"kind": "ferrite_filter", "feed": "WR-90", "section_width": "9 mm", "layers": [plate]}

    def is_named(low, **keys):
        goals = [{"minimize": "s11", "at": [low, "11 GHz"]}]
        return "surface wave" in " ".join(evaluate({"device": device, "goals": goals, **keys}).warnings)

    assert not is_named("8.7 GHz")
    assert is_named("8.3 GHz") and is_named("8.7 GHz", sweep=["8.3 GHz", "9 GHz"])
