"""The advice on `resolution`, checked by rounding a design's figures as a workshop would, ties either way."""

import itertools
import math

import numpy as np
import pytest

from wavefit.objectives.errors import split_path
from wavefit.objectives.parsing.documents import with_value
from wavefit.objectives.parsing.field_types import numeric_fields
from wavefit.objectives.verification.verdict import verify
from wavefit.studies import load_study
from wavefit.studies.results.rounding import rounding_entry


def free(low, high):
    return {"min": f"{low} mm", "max": f"{high} mm"}


def advice(study, point):
    point = np.array(point, dtype=float)
    verdict = verify(study.problem, point)
    assert verdict.met
    return rounding_entry(study, point, verdict)


def roundings(figures, step):
    """Every way to round these figures."""
    near = [{math.floor(value / step + 0.5 + side) * step for side in (-1e-6, 1e-6)} for value in figures]
    return [np.array(each) for each in itertools.product(*near)]


def drawn_designs(device, step):
    """The fields along the axis, or the radii, after rounding the figures that the drawing gives for them."""
    if device.kind == "waveguide_obstacles":
        halves = np.array([getattr(part, "thickness", 0) / 2 for part in device.obstacles])
        faces = np.array([part.z for part in device.obstacles]) - halves
        for rounded in roundings(faces - faces[0], step):
            yield {f"obstacles.{n}.z": z for n, z in enumerate(faces[0] + rounded + halves)}
    elif device.kind in ("coaxial_line", "microstrip_line"):
        for ends in roundings(np.cumsum([section.length for section in device.sections]), step):
            yield {f"sections.{n}.length": length for n, length in enumerate(np.diff(ends, prepend=0))}
    elif device.kind in ("shielded_line", "monoblock_filter"):
        parts = device.circles()
        for diameters in roundings([2 * part.radius for part in parts.values()], step):
            yield {f"{path}.radius": diameter / 2 for path, diameter in zip(parts, diameters, strict=True)}


def check_by_brute_force(study, point, step):
    """Evaluates design.yaml with its variables, its fields and its drawing's figures rounded."""
    problem, point = study.problem, np.array(point)
    exact, variables = verify(problem, point), problem.space.variables
    columns = [n for n, v in enumerate(variables) if v.dimension == (1, 0, 0, 0, 0, 0)]
    documents = []
    for lengths in roundings(point[columns], step):
        moved = point.copy()
        moved[columns] = lengths
        assert (moved > problem.space.low - 1e-12).all() and (moved < problem.space.high + 1e-12).all()
        documents.append(study.design_document(moved.tolist()))

    moved = point.copy()
    moved[columns] += 1e-9 * np.sqrt(np.arange(2, len(columns) + 2))
    device, other = (next(iter(problem.family.devices(each).values())) for each in (point, moved))
    lengths = [path for path, kind in numeric_fields(device).items() if kind.unit == "m"]
    chosen = [path for path in lengths if device.at(path) != other.at(path)]
    for values in roundings([device.at(path) for path in chosen], step):
        fields = dict(zip(chosen, values, strict=True))
        for drawn in [{}, *drawn_designs(device, step)]:
            document = study.design_document(point.tolist())
            for path in chosen:
                value = float((fields | drawn)[path])
                document = with_value(document, ("device", *split_path(path)), f"{value!r} m")
            documents.append(document)
    for document in {repr(document): document for document in documents}.values():
        verdict = verify(study.with_document(document).problem, np.empty(0))
        assert verdict.met and verdict.objective <= exact.objective + 0.01 * abs(exact.objective)


DEVICES = {
    "layers": {
        "kind": "layer_stack",
        "guide": "tem",
        "angle": "angle",
        "layers": [{"eps_r": 4, "thickness": size} for size in ("a", "0.123 mm", "b", "a")],
    },
    "diaphragms": {
        "kind": "waveguide_obstacles",
        "guide": "WR-75",
        "obstacles": [
            {"type": "diaphragm", "window": "8 mm + a", "thickness": thickness, "z": z}
            for thickness, z in (("1 mm", "0 mm"), ("0.55 mm", "3 * b"), ("1 mm", "6 * b"))
        ],
    },
    "coaxial": {
        "kind": "coaxial_line",
        "outer_diameter": "7 mm",
        "sections": [{"inner_diameter": d, "length": n} for d, n in (("a", "b"), ("5 mm", "b"), ("a", "b"))],
    },
    "microstrip": {
        "kind": "microstrip_line",
        "substrate": {"eps_r": 3.5, "height": "0.508 mm"},
        "sections": [{"width": w, "length": n} for w, n in (("a", "b"), ("0.4 mm", "b"), ("a", "b"))],
    },
    "shielded": {
        "kind": "shielded_line",
        "width": "2 * b",
        "height": "4 mm",
        "conductors": [{"x": "b", "y": "2 mm", "radius": "a / 2"}],
    },
}


def random_design(kind, seed):
    """A study, a design, and limits a random way to either side of that design's value."""
    rng = np.random.default_rng(seed)
    goal = {"require": "inductance"} if kind == "shielded" else {"require": "s11", "at": ["11 GHz"]}
    document = {"variables": {"a": free(1, 2), "b": free(3, 5)}, "device": DEVICES[kind]}
    if kind == "layers":
        document["states"] = {"straight": {"angle": "0 deg"}, "oblique": {"angle": "5 deg"}}
    point = rng.uniform([1.1e-3, 3.2e-3], [1.9e-3, 4.8e-3])
    if resolution := (None, 5e-6, 12.7e-6)[seed % 3]:
        document["resolution"] = ("0.005 mm", "0.0005 in")[seed % 3 - 1]
        point = np.round(point / resolution) * resolution
    unit, ends = " H/m" if kind == "shielded" else "", []
    for limit in ({"at_least": f"-1{unit}"}, {"at_most": f"999{unit}"}):
        ends.append(verify(load_study(document | {"goals": [goal | limit]}).problem, point).goals[0].value)
    margin = 10 ** rng.uniform(-2.7, -1.3) * ends[1]
    limits = {"at_least": f"{ends[0] - margin}{unit}", "at_most": f"{ends[1] + margin}{unit}"}
    return load_study(document | {"goals": [goal | limits]}), point


@pytest.mark.parametrize("kind", DEVICES)
@pytest.mark.parametrize("seeds", [range(1, 2), pytest.param(range(2, 8), marks=pytest.mark.slow)])
def test_the_advice_holds_for_every_set_of_figures(kind, seeds):
    designs = [random_design(kind, seed) for seed in seeds]
    claims = [(study, point, step) for study, point in designs if (step := advice(study, point)["step"])]
    assert claims
    for study, point, step in claims:
        check_by_brute_force(study, point, step)
        study.with_document(study.document | {"resolution": f"{step} m"})


def test_a_filter_is_judged_by_its_positions_and_not_only_by_its_spacings(configs):
    """With its spacings rounded to 0.05 mm it passes. With its positions so rounded it has 13.6 dB."""
    study = next(
        s for s in load_study(configs / "filter_from_mask.yaml").structures() if len(s.problem.names) == 5
    )
    sizes = {"window_1": 8.06, "window_2": 5.02, "window_3": 4.57, "spacing_1": 11.53, "spacing_2": 12.69}
    entry = advice(study, [sizes[name] / 1000 for name in study.problem.names])
    assert entry["step"] == 1e-5 and "`resolution` of 0.01 mm" in entry["shown"]
    assert "not a tolerance" in entry["shown"] and "yield" not in entry["shown"]


def stack(thicknesses, goal, **more):
    layers = [{"eps_r": 2, "thickness": thickness} for thickness in thicknesses]
    return load_study(
        {"device": {"kind": "layer_stack", "guide": "tem", "layers": layers}, "goals": goal, **more}
    )


LOOSE = [{"require": "length", "at_most": "50 mm"}]


@pytest.mark.parametrize(
    ("skin", "step"),
    [
        (free(0.52, 3), 2e-5),
        (free(0.26, 1.3) | {"step": "0.26 mm"}, 2e-5),
        ({"choices": ["0.52 mm", "0.787 mm"]}, 1e-6),
        (free(0, 3), 2e-3),
    ],
)
def test_no_length_leaves_its_range_its_steps_or_its_choices(skin, step):
    assert advice(stack([skin, free(3, 15)], LOOSE), [0.52e-3, 10.3e-3])["step"] == step


@pytest.mark.parametrize("limit", [{"at_most": "2.008 mm"}, {"at_least": "2.002 mm"}])
@pytest.mark.parametrize("thickness", [2.005e-3, 2.0046e-3, 2.0054e-3])
def test_a_tie_must_hold_either_way_also_if_it_is_one_only_as_printed(limit, thickness):
    study = stack([free(1, 3)], [{"require": "length", **limit}])
    assert advice(study, [thickness])["step"] == 5e-6


def test_an_objective_counts_beside_a_limit():
    entry = advice(stack([free(1, 9)], [*LOOSE, {"minimize": "length"}]), [3.96e-3])
    assert entry["step"] == 5e-5 and "objective within 1%" in entry["shown"]


def test_a_resolution_is_not_claimed_for_figures_that_lie_between_its_steps():
    goal = [{"require": "length", "equals": "1.05 mm", "within": "0.01 mm"}]
    study = stack(["twice / 2"], goal, variables={"twice": free(1, 3)}, resolution="0.1 mm")
    entry = advice(study, [2.1e-3])
    assert entry["step"] is None and "use every digit" in entry["shown"]


@pytest.mark.parametrize(("resolution", "step"), [({}, None), ({"resolution": "0.1 mm"}, 1e-4)])
def test_your_own_solver_is_not_run_for_the_advice(resolution, step, tmp_path):
    calls = tmp_path / "calls.txt"
    (tmp_path / "model.py").write_text(
        f"def cost(x):\n    with open({str(calls)!r}, 'a') as file:\n        print(x, file=file)\n"
        "    return {'cost': x}\n"
    )
    device = {"kind": "python", "function": f"{tmp_path / 'model.py'}:cost", "inputs": {"x": free(1, 3)}}
    study = load_study({"device": device, "goals": [{"minimize": "cost"}], **resolution})
    assert advice(study, [2.1e-3])["step"] == step and set(calls.read_text().split()) == {"0.0021"}


@pytest.mark.parametrize(("band", "is_too_short"), [("0.5 mm", False), ("0.002 mm", True)])
def test_the_advice_says_when_the_shown_digits_are_too_few(band, is_too_short):
    layers = [{"eps_r": 2, "thickness": {"min": "1 mm", "max": "30 mm"}}]
    limit = {"require": "length", "equals": "12.3444 mm", "within": band}
    study = load_study(
        {"device": {"kind": "layer_stack", "guide": "tem", "layers": layers}, "goals": [limit]}
    )
    point = np.array([12.3444e-3])
    entry = rounding_entry(study, point, verify(study.problem, point))
    assert ("take them from design.yaml" in entry["shown"]) == is_too_short


def test_a_coarser_grid_is_not_said_to_keep_the_yield():
    entry = advice(stack([free(3, 15)], LOOSE, tolerances={"layers.0.thickness": "0.01 mm"}), [10.3e-3])
    assert entry["step"] and "may lower the yield" in entry["shown"]
