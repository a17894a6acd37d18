import json

import jsonschema
import pytest
import yaml

from wavefit.forward import Layer, LayerStack
from wavefit.objectives import Minimize, Range
from wavefit.studies import PythonDevice, Study, StudyError, evaluate, load_study, study_schema

CLEAN = """\
name: Three layers
device:
  kind: layer_stack
  guide: WR-90
  layers:
    - {eps_r: 2.5, thickness: 3.2 mm}
    - eps_r: 4
      thickness: 0.5 mm
  load: {impedance: 0.25}
goals:
  - {minimize: s11, band: [8.5 GHz, 11.5 GHz]}
"""


def written(tmp_path, text, encoding="utf-8"):
    (tmp_path / "study.yaml").write_bytes(text.encode(encoding))
    return tmp_path / "study.yaml"


SAVED_AS = {
    "bom": (CLEAN, "utf-8-sig"),
    "utf-16": (CLEAN, "utf-16"),
    "utf-16 without a mark": (CLEAN, "utf-16-le"),
    "crlf": (CLEAN.replace("\n", "\r\n") + "\x1a", "utf-8"),
    "cr": (CLEAN.replace("\n", "\r"), "utf-8"),
    "cyrillic": (CLEAN.replace("mm", "мм").replace("GHz", "ГГц"), "cp1251"),
    "western": (CLEAN.replace("0.5 mm", "500 µm").replace("Three", "Für"), "cp1252"),
    "no-break spaces": (CLEAN.replace(" ", "\u00a0"), "utf-8"),
    "decimal commas": (CLEAN.replace(".", ","), "utf-8"),
    "semicolons": (CLEAN.replace("8.5 GHz, 11.5", "8,5 GHz; 11,5"), "utf-8"),
    "tight and loose": (CLEAN.replace(" mm", "mm").replace("GHz", "Ghz").replace("WR-90", "“wr90”"), "utf-8"),
    "trailing tabs": (CLEAN.replace("\n", " \t\n"), "utf-8"),
    "json with tabs": (json.dumps(yaml.safe_load(CLEAN) | {"name": "😀"}, indent="\t"), "utf-8"),
    "merge keys": (
        CLEAN.replace("- {eps_r: 2.5", "- &a {eps_r: 2.5").replace("- eps_r: 4", "- <<: *a\n      eps_r: 4"),
        "utf-8",
    ),
}


@pytest.mark.parametrize("variant", SAVED_AS)
def test_files_as_people_save_them(tmp_path, variant):
    clean = load_study(written(tmp_path, CLEAN)).problem
    other = load_study(written(tmp_path, *SAVED_AS[variant])).problem
    assert other.family.device == clean.family.device
    assert other.goals[0].spans == clean.goals[0].spans


FAULTS = [
    ("3.2 mm", "3.2", 6, "device.layers.0.thickness", "no unit"),
    ("3.2 mm", "3.2 GHz", 6, "device.layers.0.thickness", "wrong unit"),
    ("3.2 mm", "1,000 mm", 6, "device.layers.0.thickness", "ambiguous"),
    ("3.2 mm", "-1 mm", 6, "device.layers.0.thickness", "at least 0"),
    ("3.2 mm", "{min: 5 mm, max: 1 mm}", 6, "device.layers.0.thickness", "swap"),
    ("3.2 mm", "{min: -1 mm, max: 1 mm}", 6, "device.layers.0.thickness", "at least 0"),
    ("3.2 mm", "{min: 1 mm, max: 2}", 6, "device.layers.0.thickness.max", "no unit"),
    ("3.2 mm", "width", 6, "device.layers.0.thickness", "unknown name"),
    ("      thickness", "      thicknes", 8, "device.layers.1.thicknes", "did you mean 'thickness'"),
    ("      thickness: 0.5 mm", "      eps_r: 5", 8, "device.layers.1.eps_r", "repeated"),
    ("      thickness: 0.5 mm", "", 7, "device.layers.1", "thickness is missing"),
    ("eps_r: 4", "eps_r: .nan", 7, "device.layers.1.eps_r", "finite"),
    ("eps_r: 4", "material: cheese", 7, "device.layers.1.material", "unknown material"),
    ("WR-90", "WR-91", 4, "device.guide", "unknown guide"),
    ("layer_stack", "layers", 3, "device.kind", "layer_stack"),
    ("{impedance: 0.25}", "shrot", 9, "device.load", "short"),
    ("{impedance: 0.25}", "{impedance: 1, eps_r: 2}", 9, "device.load", "exactly one"),
    ("{impedance: 0.25}", "{touchstone: gone.s1p}", 9, "device.load.touchstone", "gone.s1p"),
    ("8.5 GHz", "5 GHz", 11, "goals.0.band", "cutoff"),
    ("8.5 GHz", "12 GHz", 11, "goals.0.band", "swap"),
    ("8.5 GHz", "8500 mHz", 11, "goals.0.band.0", "ambiguous"),
    ("minimize: s11", "minimize: k", 11, "goals.0.minimize", "no measure 'k'"),
    ("minimize: s11", "minimize: insertion_loss", 11, "goals.0.minimize", "one port"),
    ("minimize: s11", "minimise: s11", 11, "goals.0.minimise", "minimize"),
    ("minimize: s11", "require: s11, at_most: -20 dB", 11, "goals.0.at_most", "s11_db"),
    ("minimize: s11", "require: return_loss, at_least: 20", 11, "goals.0.at_least", "20 dB"),
    ("minimize: s11", "require: s11, equals: 0.1", 11, "goals.0", "within"),
    ("goals:", "variables: {a: b, b: a}\nsweep: [a]\ngoals:", 10, "variables.a", "itself"),
    ("goals:", "variables: {d: {min: 1, max: 2}}\ngoals:", 10, "variables.d", "never uses"),
    ("goals:", "sweep: {start: 9 GHz, stop: 10 GHz, points: 1e9}\ngoals:", 10, "sweep.points", "100,001"),
    ("goals:", "search: {trials: 1e12}\ngoals:", 10, "search.trials", "at most"),
    ("goals:", "tracking: {uri: ./mlruns}\ngoals:", 10, "tracking.uri", "sqlite"),
    ("  guide", "\tguide", 4, "", "tab"),
    ("WR-90", "!!python/name:os.getcwd ''", 4, "", "tag"),
    ("2.5,", "{choices: [1,2, 3]},", 6, "", "ambiguous"),
]


@pytest.mark.parametrize(("old", "new", "line", "field", "message"), FAULTS)
def test_bad_input_names_the_line_field_and_remedy(tmp_path, old, new, line, field, message):
    path = written(tmp_path, CLEAN.replace(old, new, 1))
    with pytest.raises(StudyError, match=message) as caught:
        load_study(path)
    assert (caught.value.file, caught.value.line, caught.value.field) == (str(path), line, field)


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 12))


@pytest.mark.parametrize(
    "text",
    [
        BOMB,
        "device: " + "[" * 5000,
        "#" * 2**23,
        CLEAN.replace("    - eps_r: 4", "    - {}\n" * 1001 + "    - eps_r: 4"),
    ],
    ids=["aliases", "nesting", "size", "layers"],
)
def test_input_past_the_limits_is_refused(tmp_path, text):
    with pytest.raises(StudyError, match="limit"):
        load_study(written(tmp_path, text))


def test_a_higher_mode_gets_a_warning(tmp_path):
    assert not evaluate(written(tmp_path, CLEAN)).warnings
    assert "TE20" in evaluate(written(tmp_path, CLEAN.replace("11.5 GHz", "14 GHz"))).warnings[0]


def test_geometry_faults_name_their_parts(configs):
    study = yaml.safe_load((configs / "coupling_target.yaml").read_text())
    study["device"]["conductors"][0]["radius"] = "0.9 mm"
    with pytest.raises(StudyError, match="coupling"):
        load_study(study)
    study["device"]["conductors"].append({"x": "3 mm", "y": "2 mm", "radius": "1 mm"})
    study["device"]["holes"].append({"x": "4 mm", "y": "2 mm", "radius": "1 mm"})
    with pytest.raises(StudyError, match=r"(conductors.2.*holes.1|holes.1.*conductors.2)"):
        load_study(study)


def test_the_schema_accepts_every_example_and_refuses_a_typo(configs):
    validator = jsonschema.Draft202012Validator(study_schema())
    validator.check_schema(validator.schema)
    for path in configs.glob("*.yaml"):
        validator.validate(yaml.safe_load(path.read_text(encoding="utf-8")))
    assert not validator.is_valid(yaml.safe_load(CLEAN.replace("eps_r", "epsilon")))


def test_a_typed_study_varies_its_coarse_model_by_prefixed_paths():
    def solver(thickness, frequency):
        return {"s11": 0 * frequency}

    study = Study(
        PythonDevice(function=solver, inputs={"thickness": 1e-3}),
        [Minimize("s11", at=[1e10])],
        coarse=LayerStack(guide="tem", layers=[Layer(thickness=1e-3, eps_r=4)]),
        variables={"d": Range("1 mm", "2 mm")},
        vary={"inputs.thickness": "d", "coarse.layers.0.thickness": "2*d"},
    )
    document = yaml.safe_load(study.to_yaml())
    assert document["device"]["inputs"] == {"thickness": "d"}
    assert document["coarse"]["layers"][0]["thickness"] == "2*d"
