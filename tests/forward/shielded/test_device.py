"""The shielded line as a device: the measures that it offers, its input errors and its drawing."""

import numpy as np
import pytest

from wavefit.forward import Batch, DeviceError, Request
from wavefit.forward.shielded import Conductor, Hole, ShieldedLine, Slot

PAIR = ShieldedLine(
    width=0.02,
    height=0.01,
    eps_r=37,
    conductors=[Conductor(x=x, y=0.005, radius=0.001) for x in (0.01 - 0.0071 / 2, 0.01 + 0.0071 / 2)],
    holes=[Hole(x=0.01, y=0.007, radius=0.001)],
)
TOP_SLOT = Slot(wall="top", center=0.01, width=0.004)
COPPER = {"frequency": 1e9, "conductivity": 5.8e7}


def with_conductors(*centres, **changes):
    """PAIR without its hole, and with conductors at these centres in mm."""
    conductors = tuple(Conductor(x=x * 1e-3, y=y * 1e-3, radius=1e-3) for x, y in centres)
    return PAIR.replaced({"conductors": conductors, "holes": ()} | changes)


SYMMETRIC = {
    "left to right": PAIR.replaced({"slots": (TOP_SLOT,)}),
    "top to bottom": with_conductors((4, 3), (4, 7), slots=(Slot(wall="left", center=0.005, width=0.002),)),
    "half turn": with_conductors((4, 3), (16, 7), slots=(TOP_SLOT, TOP_SLOT.replaced({"wall": "bottom"}))),
    "diagonal of a square": with_conductors((2, 6), (6, 2), width=0.01),
}
ASYMMETRIC = {
    "radius": PAIR.replaced({"conductors.0.radius": 1.001e-3}),
    "hole": PAIR.replaced({"holes.0.x": 0.01001}),
    "slot": PAIR.replaced({"slots": (TOP_SLOT.replaced({"center": 0.009}),)}),
    "rods": PAIR.replaced(
        {"holes": tuple(Hole(x=x, y=0.002, radius=1e-3, eps_r=x * 1e3) for x in (0.002, 0.018))}
    ),
    "both on the mirror": with_conductors((4, 5), (9, 5)),
    "half turn with one slot": with_conductors((4, 3), (16, 7), slots=(TOP_SLOT,)),
    "three": with_conductors((4, 5), (16, 5), (10, 5)),
}


@pytest.mark.parametrize("case", SYMMETRIC)
def test_a_symmetric_pair_has_even_and_odd_modes(case):
    values = SYMMETRIC[case].solve().values
    even, odd = values["eps_even"], values["eps_odd"]
    assert sorted([even, odd]) == pytest.approx(values["eps_eff"], rel=1e-12)
    assert values["k"] == pytest.approx((even - odd) / (even + odd), abs=1e-12)
    assert values["k"] == values["coupling"][0, 1]


@pytest.mark.parametrize("case", ASYMMETRIC)
def test_other_lines_say_what_to_ask_instead_of_k(case):
    with pytest.raises(DeviceError, match=r"symmetric pair.*ask for coupling\.0\.1"):
        ASYMMETRIC[case].solve(measures=["k"])


@pytest.mark.parametrize(
    ("design", "measure", "remedy"),
    [
        (PAIR, "z", "z_even, z_odd or mode_z.0"),
        (PAIR.replaced({"frequency": 1e9}), "q_even", "needs the device's conductivity"),
        (PAIR.replaced(COPPER | {"slots": (TOP_SLOT,)}), "q_even", "knife edge"),
        (PAIR, "mode_q_dielectric", "give a tan_delta"),
        (with_conductors((5, 5)), "k", "second conductor"),
        (PAIR, "s11", "it has k"),
    ],
)
def test_a_missing_measure_is_explained(design, measure, remedy):
    with pytest.raises(DeviceError, match=remedy):
        design.solve(measures=[measure])


@pytest.mark.parametrize("path", ["conductors.0.diameter", "holes.1.x", "holes.-1.x", "frequency"])
def test_a_derivative_by_an_unknown_field_is_refused(path):
    with pytest.raises(DeviceError, match="no number of this line"):
        PAIR.solve(wrt=[path])


def test_results_outside_the_model_carry_warnings():
    assert PAIR.replaced(COPPER).solve().warnings == []
    for changes, text in [
        ({"slots": (TOP_SLOT,)}, "knife edge"),
        ({"frequency": 2e9}, "waveguide mode"),
        ({"frequency": 1e4}, "skin depth"),
    ]:
        assert text in " ".join(PAIR.replaced(COPPER | changes).solve().warnings)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"holes.0.radius": 0.0031}, "holes.0 overlaps the top wall"),
        ({"holes.0.x": 0.007, "holes.0.y": 0.006}, "conductors.0 overlaps holes.0"),
        ({"conductors.1.x": 0.03}, "conductors.1 overlaps the right wall"),
        ({"clearance": 0.00205}, "holes.0 is 2 mm from the top wall"),
        ({"conductors.0.y": 0.001}, "conductors.0 touches the bottom wall"),
        ({"conductors.0.x": 0.01155, "holes": ()}, "conductors.0 touches conductors.1"),
        ({"slots": (Slot(wall="left", center=0.009, width=0.004),)}, "slots.0 overlaps the top wall"),
        ({"slots": (TOP_SLOT, TOP_SLOT.replaced({"center": 0.013}))}, "slots.0 overlaps slots.1"),
        ({"slots": (TOP_SLOT, TOP_SLOT.replaced({"center": 0.014}))}, "slots.0 touches slots.1"),
    ],
)
def test_bad_geometry_names_both_parts(changes, message):
    with pytest.raises(DeviceError, match=message):
        PAIR.replaced(changes).check_geometry()


def test_gaps_follow_the_batch():
    values = {"height": np.array([0.01, 0.0075]), "clearance": np.array([5e-4, 1e-3])}
    gaps = {gap.name: gap for gap in PAIR.gaps(Batch(PAIR, values, 2))}
    gap = gaps["clearance between holes.0 and the top wall"]
    assert gap.distance - gap.least == pytest.approx([1.5e-3, -1.5e-3])


def test_a_batch_gives_k_for_a_slightly_asymmetric_pair_and_fails_only_a_shorted_row():
    x = PAIR.conductors[0].x
    batch = Batch(PAIR, {"conductors.0.x": np.array([x, x + 1e-5, 0.001])}, 3)
    request = Request(np.array([]), frozenset({"k", "z_even"}), ("conductors.0.x",), fidelity="fine")
    solution = PAIR.solve_batch(batch, request)
    assert list(solution.failures) == [2]
    for name in request.measures:
        values, derivatives = solution.values[name], solution.derivatives[name]
        assert values[0] == pytest.approx(PAIR.solve().values[name], rel=1e-6)
        assert values[1] - values[0] == pytest.approx(1e-5 * derivatives[:2].mean(), rel=1e-4)


def test_the_drawing_leaves_slots_open_and_dimensions_every_part():
    drawing = PAIR.replaced({"slots": (TOP_SLOT, Slot(wall="left", center=0.001, width=0.002))}).drawing()
    assert sum(np.hypot(w.x1 - w.x0, w.y1 - w.y0) for w in drawing.walls) == pytest.approx(0.054)
    assert [shape.substance for shape in drawing.shapes] == ["dielectric", "metal", "metal", "air"]
    sizes = {dimension.name: dimension.value for dimension in drawing.dimensions}
    expected = {
        "holes.0.y": 0.007,
        "holes.0.diameter": 0.002,
        "slots.0.width": 0.004,
        "slots.1.center": 0.001,
    }
    assert {name: sizes[name] for name in expected} == pytest.approx(expected)


def test_the_maps_show_the_even_and_odd_potentials():
    even, odd = PAIR.replaced({"slots": (TOP_SLOT,)}).charts(np.array([]), {})
    assert even.values == pytest.approx(even.values[:, ::-1], abs=1e-9)
    assert odd.values == pytest.approx(-odd.values[:, ::-1], abs=1e-9)
    assert (even.values.min(), even.values.max()) == pytest.approx((0, 1), abs=5e-3)
    assert len(ASYMMETRIC["three"].charts(np.array([]), {})) == 3
