"""Python can say all that a study file can."""

import inspect
import runpy
from dataclasses import fields
from pathlib import Path
from typing import get_args, get_type_hints

import numpy as np
import pytest

import wavefit.forward as forward
import wavefit.objectives as objectives
import wavefit.studies as studies
from wavefit.forward import (
    CouplingMatrix,
    DataFile,
    DeviceError,
    Guide,
    Layer,
    LayerStack,
    Load,
    Medium,
    Prototype,
    ShieldedLine,
    SteppedLine,
    SynthesizeLayers,
    WaveguideObstacles,
)
from wavefit.forward.core.spec import Spec
from wavefit.objectives import Choices, LinearSweep, Match, Minimize, Normal, Range, Require, TemperatureRange
from wavefit.objectives.parsing.family import Family
from wavefit.objectives.parsing.field_types import field_types, numeric_fields
from wavefit.studies import Study, StudyError, evaluate, load_study, study_schema

TESTS = Path(__file__).resolve().parent.parent
EXAMPLES = sorted((TESTS.parent / "configs").glob("*.yaml"))
PUBLIC = {
    name: getattr(package, name) for package in (forward, objectives, studies) for name in package.__all__
}
script = runpy.run_path(str(TESTS / "typed_scripts.py"))["script"]
MASK = [
    Require("return_loss", band=("14 GHz", "14.5 GHz"), at_least=20),
    Require("insertion_loss", band=[10.7e9, 12.75e9], at_least="40 dB"),
]


def meaning(study):
    """All that a study says, in SI units, however it was written."""
    said = [
        study.name,
        study.search,
        study.tracking,
        study.yield_,
        study.housing,
        study.files,
    ]
    said += [sorted(study.document), study.document.get("coarse", {}).get("tunes")]
    for each in study.structures():
        problem = each.problem
        # The order of the variables is that of the keys, which a class fixes and a file does not.
        variables = sorted(problem.space.variables, key=lambda variable: variable.name)
        said += [each.structure.labels, [(v.name, v.low, v.high, v.step, v.start) for v in variables]]
        shares = dict(zip((v.name for v in variables), np.linspace(0.3, 0.6, len(variables)), strict=True))
        point = np.array(
            [v.low + shares[v.name] * (v.high - v.low) * v.is_smooth for v in problem.space.variables]
        )
        for family in (each for each in (problem.family, problem.coarse) if isinstance(each, Family)):
            said += [{state: device.model_dump() for state, device in family.devices(point).items()}]
        for goal in problem.goals:
            keys = ("kind", "lower", "upper", "reduce", "weight", "compare", "targets")
            spans = {state: span and (span.points, span.is_band) for state, span in goal.spans.items()}
            said += [type(goal), goal.measure.text, spans, [getattr(goal, key, None) for key in keys]]
        said += [problem.sweep and problem.sweep.points, each.tolerances and each.tolerances.each]
    return said


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, id=path.stem, marks=[pytest.mark.slow] * ("synthesize" in path.read_text("utf-8")))
        for path in EXAMPLES
    ],
)
def test_every_example_is_rebuilt_from_typed_objects(path, monkeypatch, tmp_path):
    monkeypatch.chdir(path.parent)
    read = load_study(path)
    (tmp_path / "typed.py").write_text(script(path, read), encoding="utf-8")
    assert meaning(runpy.run_path(str(tmp_path / "typed.py"))["study"]) == meaning(read)


def keys(form):
    return set(get_type_hints(form))


def untyped_keys(schema):
    """The keys of a schema that no public class takes."""
    definitions, top = schema["$defs"], schema["properties"]
    tolerance = top["tolerances"]["additionalProperties"]["anyOf"][1]
    pairs = [
        (schema, {name.rstrip("_") for name in inspect.signature(Study).parameters}),
        (top["temperature"], keys(TemperatureRange)),
        (top["coarse"]["anyOf"][1], set(CouplingMatrix.model_fields)),
        (tolerance, keys(Normal)),
        (definitions["Range"], {field.name for field in fields(Range)}),
        (definitions["Choices"], {field.name.replace("options", "choices") for field in fields(Choices)}),
        (definitions["GoalFrequencies"]["anyOf"][2], keys(LinearSweep)),
        (definitions["Target"], keys(DataFile) | {"device", "table"}),
        (definitions["Complex"]["anyOf"][1], {"re", "im"}),
    ]
    for goal in definitions["Goal"]["anyOf"]:
        kind = goal["required"][0]
        own = fields(PUBLIC[kind.title()]) if kind.title() in PUBLIC else ()
        pairs.append((goal, {field.name.replace("measure", kind) for field in own}))
    for name, definition in definitions.items():
        form = PUBLIC.get(name.replace("Settings", "Options"))
        if name.endswith("Settings") and form:
            pairs.append((definition, keys(form)))
        elif isinstance(form, type) and issubclass(form, Spec) and "properties" in definition:
            shorthand = {"Guide": {"name"}, "Load": keys(DataFile), "Medium": {"csv", "unit"}}.get(
                name, set()
            )
            pairs.append((definition, set(form.model_fields) | shorthand))
            if section := definition["properties"].get("synthesize"):
                request = get_args(form.model_fields["synthesize"].annotation)[0]
                pairs.append((section, keys(request) if request.__name__ in PUBLIC else set()))
                pairs += [
                    (inner, keys(get_type_hints(request)[key]))
                    for key, inner in section["properties"].items()
                    if "properties" in inner
                ]
    typed = {id(part["properties"]): taken for part, taken in pairs}
    return sorted({key for found in objects_in(schema) for key in found.keys() - typed.get(id(found), set())})


def objects_in(node):
    """The `properties` of every object in a schema."""
    if isinstance(node, dict) and isinstance(node.get("properties"), dict):
        yield node["properties"]
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from objects_in(child)


@pytest.fixture(scope="module")
def schema():
    """The schema of the built-in devices. Other tests register kinds of their own."""
    with pytest.MonkeyPatch.context() as patch:
        built_in = [*forward.registry.BUILT_IN, "python", "command"]
        patch.setattr("wavefit.studies.operations.schema.device_kinds", lambda: built_in)
        return study_schema()


def test_every_key_of_the_schema_has_a_typed_form(schema):
    assert untyped_keys(schema) == []


def test_a_key_added_anywhere_in_the_schema_is_noticed(schema):
    places = list({id(found): found for found in objects_in(schema)}.values())
    assert len(places) > 50
    for index, found in enumerate(places):
        found[f"new_{index}"] = {}
    noticed = untyped_keys(schema)
    for index, found in enumerate(places):
        del found[f"new_{index}"]
    assert len(noticed) == len(places)


def test_the_repeated_parts_of_a_synthesis_have_all_fields_but_those_it_chooses():
    def inner(request, key):
        return get_type_hints(request)[key]

    def own(*parts):
        return {name for part in parts for name in part.model_fields}

    plate, f = inner(forward.SynthesizeFerrite, "plate"), forward
    assert keys(plate) == own(f.FilterLayer) - {"thickness"}
    assert keys(inner(plate, "ferrite")) == own(f.Ferrite) - {"internal_field", "applied_field"}
    assert keys(inner(f.SynthesizeCoaxial, "low")) == own(f.CoaxialSection) - {"length"}
    assert keys(inner(f.SynthesizeMicrostrip, "low")) == own(f.MicrostripSection) - {"length"}
    shared = own(f.Post, f.Strip, f.Diaphragm) - {"z", "window", "diameter"}
    assert keys(inner(f.SynthesizeObstacles, "obstacle")) == shared


def test_dir_lists_every_public_name_and_each_has_a_docstring():
    for package in (forward, objectives, studies):
        assert set(package.__all__) <= set(dir(package))
    assert [name for name, value in PUBLIC.items() if not value.__doc__] == []


def test_each_description_names_the_units_of_its_fields():
    words = {"m": "metres", "s": "seconds", "rad": "radians"}
    for name, spec in PUBLIC.items():
        if isinstance(spec, type) and issubclass(spec, Spec):
            units = {kind.unit for kind in field_types(spec).values() if kind.unit}
            assert [unit for unit in units if words.get(unit, unit) not in spec.__doc__] == [], name


def test_synthesize_takes_the_mapping_of_a_file_or_numbers_in_si_units():
    def document(obstacle):
        device = WaveguideObstacles(guide="WR-75", synthesize={"obstacle": obstacle, "order": 3})
        return Study(device, MASK).document["device"]["synthesize"]

    written = {"type": "diaphragm", "thickness": "1 mm"}
    assert document(written) == document(written | {"thickness": 1e-3}) == {"obstacle": written, "order": 3}


def test_a_study_of_typed_objects_is_written_as_a_file_that_reads_back(tmp_path):
    request = SynthesizeLayers(materials=["air", Medium(eps_r=6)], max_layers=3, min_thickness=3e-4)
    study = Study(
        LayerStack(guide=Guide(name="WR-90", metal="brass"), load=Load(eps_r=9.8), synthesize=request),
        [Minimize("s11", at=LinearSweep(start=9e9, stop="10 GHz", points=5))],
        temperature=TemperatureRange(range=(250, "85 °C"), drift={"*.eps_r": 1e-5}),
        search={"time": 60, "seed": np.int64(3)},
    )
    (tmp_path / "study.yaml").write_text(study.to_yaml(), encoding="utf-8")
    assert meaning(load_study(tmp_path / "study.yaml")) == meaning(study)
    assert (study.search.time, study.search.seed) == (60, 3)


def test_data_files_serve_as_a_load_a_target_a_material_and_a_choice(tmp_path):
    waves, material = tmp_path / "pad.s2p", tmp_path / "resin.csv"
    waves.write_text("# GHz S RI R 50\n" + "".join(f"{f} 0.1 0 0.5 0 0.5 0 0.3 0\n" for f in (8, 12)))
    material.write_text("frequency (GHz),eps_r,tan_delta\n8,2,0\n12,4,0\n")
    second = DataFile(touchstone=waves, port=2, reference=50)
    stack = LayerStack(
        guide="WR-90", layers=[Layer(thickness=0, material=DataFile(csv=material))], load=second
    )
    goals = [Match("s11", to=DataFile(touchstone=waves, ports=[1]), at=10e9)]
    assert evaluate(Study(stack, goals)).objective == pytest.approx(0.3 - 0.1)

    options = Choices([second, Load(impedance=1)], start=Load(impedance=1))
    study = Study(
        stack,
        goals,
        vary={"layers.0.thickness": Range(0, 1e-3, tolerance=Normal(sigma=1e-5)), "load": options},
    )
    assert study.problem.family.device.layers[0].material.permittivity.real == (2, 4)
    assert [(t.size, t.is_normal) for t in study.tolerances.each] == [(1e-5, True)]
    assert study.problem.space.variables[1].start == 1
    with pytest.raises(DeviceError, match="only a study can read layers.0.material; pass"):
        stack.solve([10e9])


def test_one_section_of_a_prototype_can_vary():
    line = SteppedLine(
        source=50, prototype=Prototype(response="butterworth", order=3, cutoff=3e9, delay=2e-11)
    )
    study = Study(line, vary={"sections.1.impedance": Range(1, 200), "sections.loss": 0.1})
    (variable,) = study.problem.space.variables
    assert (variable.name, variable.start) == (
        "sections.1.impedance",
        line.as_sections().sections[1].impedance,
    )
    assert [section.loss for section in study.problem.family.device.sections] == [0.1] * 3
    assert "sections.0.delay" in numeric_fields(study.problem.family.device)


def filter_of(**request):
    return WaveguideObstacles(guide="WR-75", synthesize=request)


STACK = LayerStack(guide="WR-90", layers=[Layer(thickness=1e-3, eps_r=2)])
POST = {"type": "post"}


@pytest.mark.parametrize(
    ("make", "field", "remedy"),
    [
        (lambda: Study(filter_of(obstacel=POST), MASK), "device.synthesize.obstacel", "mean 'obstacle'"),
        (lambda: Study(filter_of(obstacle=POST, order=2.5), MASK), "device.synthesize.order", "whole"),
        (
            lambda: Study(WaveguideObstacles(guide="WR-75", synthesize=True), MASK),
            "device.synthesize",
            "mapping",
        ),
        (
            lambda: Study(WaveguideObstacles(synthesize={"obstacle": POST}), MASK),
            "device",
            "guide is missing",
        ),
        (lambda: Study(ShieldedLine(width=1, synthesize={})), "device.synthesize", "unknown key"),
        (lambda: Study(filter_of(obstacle=POST), MASK, vary={"obstacles.0.z": 0}), "vary", "has no"),
        (lambda: Study(STACK, vary={"layers.0.thicknes": Range(0, 1)}), "vary", "mean 'layers.0.thickness'"),
        (lambda: Study(STACK, search={"trails": 5}), "search.trails", "mean 'trials'"),
        (lambda: Study(STACK, search=5), "search", "mapping"),
        (lambda: Study(STACK, MASK[0]), "goals", "as a list"),
        (lambda: Study(STACK, ["s11"]), "goals.0", "mapping"),
        (lambda: Study(STACK, [Match("s11", to="a.s1p", at=1e10)]), "goals.0.to", "touchstone"),
        (lambda: Study("study.yaml"), "device", "load_study"),
        (lambda: evaluate(STACK), "", r"Study\(device\)"),
    ],
)
def test_a_mistake_in_a_study_names_the_field_and_the_remedy(make, field, remedy):
    with pytest.raises(StudyError, match=remedy) as caught:
        make()
    assert caught.value.field == field


SLAB = LayerStack(guide="WR-90", layers=[Layer(thickness=1e-3, eps_r=2)])


@pytest.mark.parametrize(
    ("build", "field", "meant"),
    [
        (lambda: objectives.Require("s11", at_mots=1), "Require.at_mots", "at_most"),
        (lambda: objectives.Minimize("s11", wieght=1), "Minimize.wieght", "weight"),
        (lambda: objectives.Maximize("s11", bnad=(1, 2)), "Maximize.bnad", "band"),
        (lambda: objectives.Match("s11", to=SLAB, compar="complex"), "Match.compar", "compare"),
        (lambda: objectives.Range(1, 2, stpe=1), "Range.stpe", "step"),
        (lambda: objectives.Choices([1, 2], strat=1), "Choices.strat", "start"),
        (lambda: studies.Study(SLAB, tolerance={}), "Study.tolerance", "tolerances"),
    ],
)
def test_a_misspelt_keyword_is_a_study_error_with_the_remedy(build, field, meant):
    with pytest.raises(studies.StudyError, match=f"did you mean '{meant}'") as caught:
        build()
    assert caught.value.field == field
    assert isinstance(caught.value, TypeError)


def phase_study(**limit):
    return studies.Study(SLAB, [objectives.Require("s21_phase", at=[9e9, 1e10], **limit)])


@pytest.mark.parametrize("limit", [{"equals": 90, "within": 2}, {"equals": 0, "within": 5}, {"at_most": -45}])
def test_degrees_given_as_a_number_are_not_taken_for_radians(limit):
    with pytest.raises(studies.StudyError, match=r"in radians.*did you mean '-?\d+ deg'"):
        phase_study(**limit)


@pytest.mark.parametrize(
    ("limit", "is_idle"),
    [
        ({"at_most": 4}, True),
        ({"equals": "0 deg", "within": "200 deg"}, True),
        ({"at_most": 3}, False),
        ({"equals": 1.5 * np.pi, "within": 0.1}, False),
        ({"equals": "450 deg", "within": "5 deg"}, False),
        ({"ripple": 10}, False),
    ],
)
def test_a_limit_that_no_wrapped_phase_can_break_draws_a_warning(limit, is_idle):
    warnings = studies.evaluate(phase_study(**limit)).warnings
    assert any("can break" in warning or "can meet" in warning for warning in warnings) == is_idle
