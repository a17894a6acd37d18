"""Magnetic layers, resistive sheets, oblique incidence and tabulated materials."""

import numpy as np
import pytest
import tmm

from wavefit.forward import Guide, Layer, LayerStack, Load, Medium, Table
from wavefit.forward.core.constants import C0
from wavefit.objectives.errors import StudyError
from wavefit.objectives.parsing.field_types import numeric_fields
from wavefit.studies import evaluate, load_study

BAND = np.array([8e9, 10e9, 12e9])
TABLE = "frequency (GHz),eps',eps'',mu',mu''\n8,9,1,2,1\n12,7,2,1,0.5\n"


def study(layers, goals=(), **fields):
    device = {"kind": "layer_stack", "guide": "tem", "layers": layers} | fields
    return {"device": device, "sweep": ["10 GHz"], "goals": list(goals)}


@pytest.fixture
def table(tmp_path):
    def write(text=TABLE, name="m.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return {"csv": str(tmp_path / name)}

    return write


def test_reference_cases(reference):
    for case in reference("coatings")["cases"]:
        found = load_study({"device": case["device"]}).problem.family.device.solve(
            np.array(case["f_GHz"]) * 1e9
        )
        for name in {"s11", "s21"} & case.keys():
            assert np.abs(found.values[name] - np.array(case[name]) @ [1, 1j]).max() < 1e-10


@pytest.mark.parametrize("polarization", ["te", "tm"])
def test_tmm_at_random_angles(polarization):
    rng = np.random.default_rng(0)
    for _ in range(20):
        eps, loss, sizes = rng.uniform(0.5, 10, 5), rng.uniform(0, 0.2, 5), rng.uniform(0, 9e-3, 4)
        angle, last = rng.uniform(0, 1.55), Load(eps_r=eps[4], tan_delta=loss[4])
        layers = [Layer(thickness=d, eps_r=e, tan_delta=t) for d, e, t in zip(sizes, eps, loss, strict=False)]
        stack = LayerStack(guide="tem", layers=layers, load=last, angle=angle, polarization=polarization)
        ours, indices = stack.solve([1e10]).values, [1, *np.sqrt(eps * (1 + 1j * loss))]
        theirs = tmm.coh_tmm("sp"[polarization == "tm"], indices, [np.inf, *sizes, np.inf], angle, C0 / 1e10)
        assert abs(ours["s11"][0] - np.conj(theirs["r"]) * (-1 if polarization == "tm" else 1)) < 1e-10
        assert abs(ours["transmittance"][0] - theirs["T"]) < 1e-10


SETTINGS = [
    {"guide": "tem", "angle": 0.9, "polarization": "te"},
    {"guide": "tem", "angle": 0.9, "polarization": "tm"},
    {"guide": "tem", "angle": 0.5, "polarization": "tm", "load": Load(eps_r=3, tan_delta=0.1)},
    {"guide": Guide(name="WR-90", conductivity=1e4)},
]


@pytest.mark.parametrize("setting", SETTINGS[:3] + [{"guide": "WR-90"}])
def test_a_sheet_is_the_limit_of_a_thin_conductor(setting):
    thin, spacer = 1e-9, Layer(thickness=4e-3, eps_r=2)
    film = Layer(thickness=thin, eps_r=1, tan_delta=1 / (200 * thin * 2 * np.pi * 1e10 * 8.8541878e-12))
    sheet, limit = (
        LayerStack(layers=[spacer, part, spacer, part], **setting).solve([1e10]).values
        for part in (Layer(sheet_resistance=200), film)
    )
    assert all(np.abs(sheet[name] - limit[name]).max() < 1e-6 for name in sheet if "length" not in name)


@pytest.mark.parametrize("setting", SETTINGS)
def test_derivatives_by_every_field(setting):
    magnetic = {"eps_r": 4, "tan_delta": 0.1, "mu_r": 2, "magnetic_tan_delta": 0.3}
    layers = [Layer(sheet_resistance=500), Layer(thickness=2e-3, **magnetic), Layer(sheet_resistance=300)]
    stack = LayerStack(layers=[*layers, Layer(thickness=1e-3, material=Medium(**magnetic))], **setting)
    paths = [path for path in numeric_fields(stack) if stack.at(path) and path != "accuracy"]
    found = stack.solve(BAND, wrt=paths).derivatives
    for column, path in enumerate(paths):
        up, down = (
            stack.replaced({path: stack.at(path) * (1 + h)}).solve(BAND).values for h in (1e-6, -1e-6)
        )
        for name, derivatives in found.items():
            expected = (up[name] - down[name]) / 2e-6
            assert derivatives[..., column] * stack.at(path) == pytest.approx(expected, abs=1e-8), (
                name,
                path,
            )


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        "# a remark\nFreq [MHz];ε′;ε″;µ′;µ″\n12000;7;2;1;0,5\n8000;9;1;2;1\n",
        "frequency (GHz)\teps_r\ttan_delta\tmu_r\tmagnetic_tan_delta\n10\t8\t0.1875\t1.5\t0.5\n",
        "f (Hz) e' e\" u' u\"\n8e9 9 1 2 1\n12e9 7 2 1 0.5\n",
    ],
)
def test_tables_are_read_as_people_save_them(text, table):
    plain = {"eps_r": 8, "tan_delta": 1.5 / 8, "mu_r": 1.5, "magnetic_tan_delta": 0.5}
    ours, theirs = (evaluate(study([{"thickness": "2 mm"} | x])) for x in ({"material": table(text)}, plain))
    assert ours.measures["s21"] == pytest.approx(theirs.measures["s21"], abs=1e-12)


def test_choices_of_any_material_solve_in_one_batch(table):
    options = [table(), "ptfe", {"eps_r": 3, "mu_r": 2}, {"sheet_resistance": "300 ohm"}]
    layers = [{"material": {"choices": options}, "thickness": {"min": 0, "max": "3 mm"}}] * 2
    goals = [{"minimize": "s11", "at": ["9 GHz"]}, {"minimize": "length"}]
    problem = load_study(study(layers, goals, angle={"min": 0, "max": "70 deg"}, polarization="tm")).problem
    points = problem.space.to_points(problem.space.sample(np.random.default_rng(0), 24))
    assert len(problem.family.groups(points)) == 1
    found = problem.evaluate(points, derivatives=True)
    for point, samples, derivatives in zip(points, found.residuals, found.jacobian, strict=True):
        alone = problem.family.devices(point)[""].solve([9e9], wrt=["angle"])
        assert samples == pytest.approx([alone.values["s11"][0], alone.values["length"]], abs=1e-12)
        assert derivatives[0, problem.names.index("angle")] == pytest.approx(alone.derivatives["s11"][0, 0])


def test_a_coarse_table_draws_a_warning(table):
    coarse = table("frequency (GHz),eps',eps''\n2,20,1\n8,6,1\n14,5,1\n20,12,1\n")
    goals = [{"minimize": "s11", "band": ["4 GHz", "6 GHz"]}]
    found = evaluate(study([{"thickness": "9 mm", "material": coarse}], goals))
    assert any("layers.0.material.permittivity is too coarse" in warning for warning in found.warnings)


def test_what_cannot_be_solved_is_refused(table):
    slab, narrow = {"thickness": "1 mm", "eps_r": 2}, table(TABLE.replace("12,", "9,"), "narrow.csv")

    def made_of(material):
        return study([{"thickness": "1 mm", "material": material}])

    obstacle = {
        "kind": "waveguide_obstacles",
        "guide": "WR-90",
        "obstacles": [{"type": "slab", "mu_r": 2} | slab],
    }
    cases = {
        "narrow in layers.0, .* outside the data": made_of({"choices": ["ptfe", narrow, "air"]}),
        "gain.csv.*mu has gain at 12 GHz": made_of(table(TABLE.replace("0.5", "-0.5"), "gain.csv")),
        "what the column 'sigma' holds": made_of(table("frequency (GHz),eps',sigma\n10,2,3\n")),
        "fixes its own angle": study([slab], guide="WR-90", angle="10 deg"),
        "write 30 deg": study([slab], angle=30),
        "a sheet has no thickness": study([{"sheet_resistance": "377 ohm", "thickness": "1 mm"}]),
        "only its resistance": study([{"sheet_resistance": "377 ohm", "eps_r": 2}]),
        "mu_r": {"device": obstacle},
    }
    for message, document in cases.items():
        with pytest.raises(StudyError, match=message):
            load_study(document)
    with pytest.raises(ValueError, match="has gain"):
        Medium(permittivity=Table.of([1e9], [2 + 0.1j]))


def test_the_radome_is_as_good_as_an_exhaustive_search(configs, search):
    problem = load_study(configs / "radome.yaml").problem
    grid = np.array(
        [(skin, core) for skin in np.arange(2, 6) / 4e3 for core in np.linspace(3e-3, 15e-3, 1201)]
    )
    best = problem.evaluate(grid).objective.min()
    assert best - 1e-3 < search(configs / "radome.yaml").verdict.objective <= best + 1e-6
