"""The shielded line's physics, against references, closed forms and its own invariances."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

from wavefit.forward import Batch, DeviceError, Request
from wavefit.forward.core.constants import C0, EPS0, MU0
from wavefit.forward.shielded import (
    ShieldedLine,
    coaxial_best_ratio,
    coaxial_capacitance,
    coaxial_impedance,
    coaxial_inductance,
    coaxial_q,
)
from wavefit.forward.shielded.cross_section import CrossSection
from wavefit.forward.shielded.galerkin import GalerkinSystem
from wavefit.forward.shielded.line_parameters import discrepancy
from wavefit.forward.shielded.matrices import LineMatrices
from wavefit.forward.shielded.orders import ConvergenceRates, Orders
from wavefit.forward.shielded.potential import potentials
from wavefit.forward.shielded.solver import compute_measures

MM = 1e-3
PAIR = [(5, 5, 1), (15, 5, 1)]
COPPER = {"frequency": 1e9, "conductivity": 5.8e7}
WALLS = ["bottom", "right", "top", "left"]


def line(conductors, holes=(), slots=(), size=(20, 10), **fields):
    """Build a line from tuples in mm.

    A conductor is (x, y, radius), a hole may add eps_r and tan_delta, and a slot is (wall, center, width).
    """

    def circle(x, y, radius, *material):
        return {"x": x * MM, "y": y * MM, "radius": radius * MM} | dict(
            zip(("eps_r", "tan_delta"), material, strict=False)
        )

    return ShieldedLine(
        width=size[0] * MM,
        height=size[1] * MM,
        conductors=[circle(*part) for part in conductors],
        holes=[circle(*part) for part in holes],
        slots=[{"wall": wall, "center": center * MM, "width": width * MM} for wall, center, width in slots],
        **fields,
    )


def value(design, name):
    return design.solve(measures=[name]).values[name]


def unverified(design, names, wrt=(), fidelity="fine"):
    request = Request(np.array([]), frozenset(names), tuple(wrt), fidelity=fidelity)
    return design.solve_batch(Batch(design), request).row(0)


def random_line(seed):
    """A box of up to 8:1 either way, with a chain of parts whose gaps go down to 2% of a radius."""
    rng = np.random.default_rng(seed)
    while True:
        size = rng.permutation([10, 10 * 8 ** rng.random()])
        radii = rng.uniform(0.7, 2, 4)
        spacings = radii * (1 + 50 ** -rng.random(4))
        centres = [complex(rng.uniform(0, size[0]), spacings[0])]
        for previous, spacing in zip(radii, spacings[1:], strict=False):
            centres.append(centres[-1] + (previous + spacing) * np.exp(2j * np.pi * rng.random()))
        circles = [(c.real, c.imag, r) for c, r in zip(centres, radii, strict=True)]
        count = rng.integers(1, 4)
        holes = [(*circle, rng.choice([1, 9.8, 80]), 1e-3) for circle in circles[count:]]
        slots = [(WALLS[k], size[k % 2] * rng.uniform(0.3, 0.7), rng.uniform(1, 6)) for k in range(seed % 3)]
        design = line(circles[:count], holes, slots, size, eps_r=100 ** rng.random(), **COPPER)
        if min(gap.distance[0] for gap in design.gaps(Batch(design))) > 0.01 * MM:
            return design


REFERENCE_MEASURES = {
    "C_pF_per_m": ("capacitance", 1e-12),
    "L_nH_per_m": ("inductance", 1e-9),
    "q_conductor": ("q", 1),
    "q_conductor_even": ("q_even", 1),
    "q_conductor_odd": ("q_odd", 1),
}


@pytest.mark.parametrize("index", range(13))
def test_reference_cases(reference, index):
    case = reference("lines")["cases"][index]
    skin_depth = 2.09e-6
    design = line(
        *([tuple(part.values()) for part in case[group]] for group in ("conductors", "holes", "slots")),
        size=(case["width_mm"], case["height_mm"]),
        eps_r=case["eps_r"],
        frequency=1e9,
        conductivity=1 / (np.pi * 1e9 * MU0 * skin_depth**2),
    )
    response, fine = design.solve(), unverified(design, design.measures())
    assert response.error_estimate < 1e-6
    expected = dict(case["expected"])
    if recession := expected.pop("dL_dn_nH_per_m_per_mm", None):
        currents, inductance = response.values["mode_currents"], np.array(expected["L_nH_per_m"])
        wheeler = [2 * i @ inductance @ i / (skin_depth / MM * i @ recession @ i) for i in currents]
        assert response.values["mode_q_conductor"] == pytest.approx(wheeler, rel=2e-8)
    for key, known in expected.items():
        name, unit = REFERENCE_MEASURES.get(key, (key.removesuffix("_ohm"), 1))
        assert discrepancy(name, unit * np.array(known), response.values[name]) < 2e-8, name
        assert discrepancy(name, unit * np.array(known), fine.values[name]) < 1e-6, name


# Capacitance in pF/m from `finite_element_capacitance` in benchmarks/shielded_line.py.
FIVE_SLOTS = {
    (10, 10): [[85.06114589, -23.73903883], [-23.73903883, 111.37796668]],
    (80, 10): [[83.1488167, -25.95993588], [-25.95993588, 101.68308366]],
    (10, 80): [[84.82794585, -24.70874689], [-24.70874689, 106.27000569]],
}


@pytest.mark.parametrize("size", FIVE_SLOTS)
def test_slots_on_every_wall_agree_with_finite_elements(size):
    slots = [("top", 6, 5), ("left", 4, 6), ("right", 6, 3), ("bottom", 2.5, 3), ("bottom", 7, 4)]
    design = line([(3, 4, 1), (7, 8.47, 1.5)], [(6.06, 4, 2, 9.8)], slots, size, eps_r=2.1)
    assert discrepancy("capacitance", 1e-12 * np.array(FIVE_SLOTS[size]), value(design, "capacitance")) < 5e-8


def test_a_thin_wire_between_plates_has_the_closed_form():
    for size in [(400, 10), (10, 400)]:
        design = line([(size[0] / 2, size[1] / 2, 1e-3)], size=size)
        exact = 2 * np.pi * EPS0 / np.log(2 * 10 / (np.pi * 1e-3))
        assert value(design, "capacitance")[0, 0] / exact == pytest.approx(1, abs=1e-10)


def test_a_narrow_gap_to_one_wall_has_the_closed_form():
    design = line([(5e3, 1.02, 1)], size=(1e4, 1e4))
    assert value(design, "capacitance")[0, 0] * np.arccosh(1.02) / (2 * np.pi * EPS0) == pytest.approx(
        1, abs=1e-7
    )


def test_a_uniform_fill_does_not_couple():
    pair = line([(7, 3, 1), (13, 3, 1)], [(10, 7, 2, 37)], eps_r=37)
    block = line([(3, 3, 1), (7, 6, 2), (13, 4, 1.5)], eps_r=37).solve().values
    assert value(pair, "k") == pytest.approx(0, abs=1e-13)
    assert np.abs(block["coupling"]).max() < 1e-13 and block["k_l"][0, 1] > 0.1


def test_coupling_saturates_with_permittivity():
    k = [value(line(PAIR, [(10, 5, 1)], eps_r=eps_r), "k") for eps_r in (2, 10, 100, 1e3, 1e4)]
    assert np.all(np.diff(k) > 0) and k[0] < 0.4 * k[-1] and k[2] > 0.97 * k[-1] and k[3] > 0.997 * k[-1]


def test_coupling_crosses_zero_at_the_known_hole_height():
    height = brentq(lambda y: value(line(PAIR, [(10, y, 1)], eps_r=100), "k"), 5, 8.9, xtol=1e-9)
    assert height == pytest.approx(7.513159, abs=1e-6)


def test_a_slot_couples_most_at_the_known_width():
    best = minimize_scalar(
        lambda w: value(line(PAIR, slots=[("top", 10, w)], eps_r=100), "k"), bounds=(2, 19)
    )
    assert best.fun < 0 and best.x == pytest.approx(15.28, abs=0.005)


def test_the_square_line_has_its_best_q_at_the_known_ratio():
    def derivative(radius):
        design = line([(5, 5, radius)], size=(10, 10), **COPPER)
        return design.solve(measures=["q"], wrt=["conductors.0.radius"]).derivatives["q"][0]

    assert 5 / brentq(derivative, 0.5, 4) == pytest.approx(3.38619, abs=1e-5)


def test_dielectric_q_follows_each_share_of_the_energy():
    alike = line(PAIR, [(9, 5, 2, 1, 2e-3)], eps_r=37, tan_delta=2e-3, **COPPER).solve().values
    assert alike["mode_q_dielectric"] == pytest.approx(500, rel=1e-12)
    assert 1 / alike["mode_q"] == pytest.approx(1 / alike["mode_q_conductor"] + 2e-3, rel=1e-12)
    # A lossy filling's share is ∂ln ε_eff/∂ln ε; here the hole and the air outside hold the rest.
    parts = (PAIR, [(9, 5, 2, 4)], [("top", 8, 9)])
    up, down = (np.log(value(line(*parts, eps_r=3 * np.exp(h)), "eps_eff")) for h in (1e-4, -1e-4))
    lossy = line(*parts, eps_r=3, tan_delta=1e-3)
    assert 1 / value(lossy, "mode_q_dielectric") == pytest.approx(1e-3 * (up - down) / 2e-4, rel=1e-7)


@pytest.mark.parametrize("size", [(20, 10), (300, 10)])
def test_degenerate_modes_of_a_symmetric_pair_are_even_and_odd(size):
    design = line([(5, 5, 1), (size[0] - 5, 5, 1)], size=size, eps_r=37, **COPPER)
    response = design.solve(wrt=["conductors.0.x", "conductors.1.radius"])
    values = response.values
    assert values["mode_currents"] * np.sqrt(2) == pytest.approx(np.array([[1, 1], [1, -1]]), abs=1e-9)
    assert values["mode_z"] == pytest.approx([values["z_even"], values["z_odd"]])
    assert values["mode_q"] == pytest.approx([values["q_even"], values["q_odd"]])
    assert all(np.isfinite(derivative).all() for derivative in response.derivatives.values())
    assert response.error_estimate < 1e-6


DERIVATIVE_CASES = {
    "one": line([(4, 9, 1.5)], [(5, 3, 2, 6, 1e-2)], size=(10, 14), eps_r=2, tan_delta=1e-3, **COPPER),
    "pair": line([(7, 4, 1), (13, 4, 1)], [(10, 6, 2, 1, 1e-4)], eps_r=100, tan_delta=1e-3, **COPPER),
    "uniform": line([(3, 3, 1), (7, 6, 2), (13, 4, 1.5)], eps_r=9.8, tan_delta=1e-3, **COPPER),
    "slots": line(
        [(5, 4, 1), (14, 6, 1.5)],
        [(9, 5, 1.5, 9, 1e-3)],
        [("top", 9, 8), ("right", 4, 3)],
        eps_r=3,
        tan_delta=1e-2,
    ),
}


@pytest.mark.parametrize("case", DERIVATIVE_CASES)
def test_every_derivative_agrees_with_differences(case):
    design = DERIVATIVE_CASES[case].replaced({"accuracy": 1e-11})
    paths = ["width", "height", "eps_r", "tan_delta", *(COPPER if design.frequency else ())]
    paths += [
        f"{name}.{field}" for name, part in design.circles().items() for field in type(part).model_fields
    ]
    paths += [f"slots.{k}.{field}" for k in range(len(design.slots)) for field in ("center", "width")]
    names = design.measures()
    exact = unverified(design, names, paths)
    for column, path in enumerate(paths):
        up, down = (
            unverified(design.replaced({path: design.at(path) * k}), names) for k in (1 + 2e-6, 1 - 2e-6)
        )
        for name in names:
            derivative = exact.derivatives[name][..., column] * design.at(path)
            scale = np.abs(exact.values[name]).max() + np.abs(derivative).max() + 1e-2 * (name == "coupling")
            difference = (up.values[name] - down.values[name]) / 4e-6
            assert np.abs(derivative - difference).max() < 1e-6 * scale, (name, path)


def test_derivatives_at_the_ends_of_a_range():
    lossless = line([(5, 5, 1)], **COPPER).solve(wrt=["tan_delta", "clearance"])
    assert lossless.derivatives["q"] == pytest.approx([-(lossless.values["q"] ** 2), 0])
    at_corner = line([(5, 5, 1)], slots=[("top", 3, 6)])
    derivative = unverified(at_corner, ["z"], ["slots.0.center"], "coarse").derivatives["z"][0]
    moved = value(at_corner.replaced({"slots.0.center": 3.002 * MM}), "z")
    assert derivative == pytest.approx((moved - value(at_corner, "z")) / (0.002 * MM), rel=0.05)


@pytest.mark.parametrize("seed", range(12))
def test_the_error_estimate_covers_the_error(seed):
    design = random_line(seed)
    section = CrossSection.of(design)
    high = ConvergenceRates.of(section).orders(1e-18, "verify")
    exact = compute_measures(
        design,
        LineMatrices(section, Orders(high.circles + 8, high.slots + 8, high.nodes + 50), ()),
        design.measures(),
    )
    for accuracy in (1e-2, 1e-6):
        response = design.replaced({"accuracy": accuracy}).solve()
        error = max(discrepancy(name, known, response.values[name]) for name, known in exact.values.items())
        assert error <= response.error_estimate <= accuracy


def test_an_unresolved_gap_is_reported():
    response = line([(500, 1 + 1e-7, 1)], size=(1000, 1000)).solve()
    error = abs(response.values["capacitance"][0, 0] * np.arccosh(1 + 1e-7) / (2 * np.pi * EPS0) - 1)
    assert 1e-3 < error < response.error_estimate
    assert "did not converge" in response.warnings[-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [
        line(PAIR, [(10, 5, 4)], eps_r=37),
        line(PAIR, [(10, 9, 1)], eps_r=37),
        line(PAIR, slots=[("top", 10, 20)], eps_r=37),
        line([(8, 8.999, 1)], slots=[("top", 8, 6)], eps_r=5),
    ],
    ids=["hole on conductors", "hole on wall", "open top", "conductor in a slot's mouth"],
)
def test_parts_at_their_limits_converge(design):
    response = design.solve()
    assert response.error_estimate < 1e-6
    assert (
        discrepancy("eps_eff", response.values["eps_eff"], unverified(design, ["eps_eff"]).values["eps_eff"])
        < 1e-6
    )


@pytest.mark.parametrize("seed", range(20, 26))
def test_rotation_and_scaling_change_nothing_and_the_modes_solve_the_eigenproblem(seed):
    design = random_line(seed)
    changes = {"width": 3 * design.height, "height": 3 * design.width}
    for name, part in design.circles().items():
        changes |= {f"{name}.x": 3 * (design.height - part.y), f"{name}.y": 3 * part.x}
        changes[f"{name}.radius"] = 3 * part.radius
    for k, slot in enumerate(design.slots):
        changes[f"slots.{k}.wall"] = WALLS[(WALLS.index(slot.wall) + 1) % 4]
        changes[f"slots.{k}.center"] = 3 * (
            slot.center if slot.is_horizontal else design.height - slot.center
        )
        changes[f"slots.{k}.width"] = 3 * slot.width
    values = design.solve().values
    capacitance, inductance, z = values["capacitance"], values["inductance"], values["z_matrix"]
    assert discrepancy("capacitance", capacitance, value(design.replaced(changes), "capacitance")) < 1e-8
    assert np.all(capacitance.sum(axis=1) > 0) and np.all(np.triu(capacitance, 1) <= 0)
    assert discrepancy("inductance", inductance, z @ capacitance @ z) < 1e-10
    for eps, currents, impedance in zip(
        values["eps_eff"], values["mode_currents"], values["mode_z"], strict=True
    ):
        assert C0**2 * capacitance @ inductance @ currents == pytest.approx(eps * currents, abs=1e-9 * eps)
        assert currents @ z @ currents == pytest.approx(impedance)


def test_the_mapped_potential_meets_its_boundaries():
    section = CrossSection.of(
        line([(5, 5, 1), (14, 6, 2)], [(9, 4, 1.5)], [("top", 9, 8), ("left", 4, 3)], eps_r=9)
    )
    system = GalerkinSystem(section, ConvergenceRates.of(section).orders(1e-14, "fine"))
    ring = np.exp(1j * np.linspace(0, 6, 17))
    inner, outer = (
        section.centres[:, None] + k * section.radii[:, None] * ring for k in (1 - 1e-9, 1 + 1e-9)
    )
    assert potentials(system, outer.ravel()) == pytest.approx(potentials(system, inner.ravel()), abs=1e-6)
    assert np.abs(potentials(system, (np.array([2, 4.9, 13.1, 18]) + 9.9999999j) * MM)).max() < 1e-6
    theta, j = np.linspace(0.3, 2.9, 7), np.arange(1, system.orders.slots[0] + 1)
    across = np.sin(theta[:, None] * j) / np.sqrt(j) @ system.filled.sources[: len(j)]
    assert across.max() > 0.1
    assert potentials(system, (9 - 4 * np.cos(theta) + 9.9999999j) * MM) == pytest.approx(across, abs=1e-6)


def test_coaxial_closed_forms():
    assert coaxial_impedance(1.52e-3, 3.5e-3) == pytest.approx(50, abs=0.01)  # the 7 mm air line
    sizes = (np.array([0.5e-3, 1e-3]), 4e-3)
    assert coaxial_inductance(*sizes) * coaxial_capacitance(*sizes, 2.1) * C0**2 == pytest.approx(2.1)
    best = minimize_scalar(lambda a: -coaxial_q(a * MM, 5 * MM, **COPPER), bounds=(0.5, 4))
    assert best.x == pytest.approx(1.392, abs=5e-4) and 5 / best.x == pytest.approx(
        coaxial_best_ratio(), rel=1e-5
    )
    resistance = np.sqrt(np.pi * 1e9 * MU0 / 5.8e7) / (2 * np.pi) * (1 / sizes[0] + 1 / sizes[1])
    loss = resistance / (2 * np.pi * 1e9 * coaxial_inductance(*sizes)) + 1e-3
    assert coaxial_q(*sizes, **COPPER, tan_delta=1e-3) == pytest.approx(1 / loss)
    with pytest.raises(DeviceError, match="does not fit"):
        coaxial_impedance(2e-3, 1e-3)
    with pytest.raises(DeviceError, match="eps_r"):
        coaxial_capacitance(1e-3, 2e-3, -1)
