"""Every key of result.json has a typed attribute with a docstring, and old runs open with all of them."""

import ast
import dataclasses
import inspect
import json
import math
import shutil
import subprocess
from itertools import pairwise
from pathlib import Path
from types import UnionType
from typing import Any, Literal, get_args, get_origin

import numpy as np
import pytest
import yaml

from wavefit.forward import Spec, Table
from wavefit.studies import Client, Diagnosis, SweepMap, evaluate, load_result, run
from wavefit.studies.results.attributes import KEYS, SearchAttributes, VerdictAttributes, field_types
from wavefit.studies.results.entries import Structure
from wavefit.studies.search.stopping import StopCause

OLD_RUN = Path(__file__).parents[2] / "data" / "run_format_1"
ATTRIBUTES = {key: name for name, key in KEYS.items()}
TOP = (VerdictAttributes, SearchAttributes)


def fields_of(cls):
    """The types of a typed form's public fields, by name. It is empty for any other type."""
    if cls is Structure:
        return {name: int | None for name, each in vars(cls).items() if isinstance(each, property)}
    if get_origin(cls) or not isinstance(cls, type):
        return {}
    if issubclass(cls, Spec):
        return {name: each.annotation for name, each in cls.model_fields.items()}
    if cls in TOP or dataclasses.is_dataclass(cls) or hasattr(cls, "_fields"):
        return {name: kind for name, kind in field_types(cls).items() if not name.startswith("_")}
    return {}


def all_fields(*kinds):
    """Each (class, name) that can be reached from these types."""
    found = set()
    for kind in kinds:
        found |= {(kind, name) for name in fields_of(kind)}
        found |= all_fields(*fields_of(kind).values(), *get_args(kind))
    return found


def compare(stored, value, kind, seen, path):
    """Assert that `value` is of the type `kind` and holds all of `stored`. `seen` collects its fields."""
    origin, members = get_origin(kind), get_args(kind)
    if kind is Any:
        assert value == stored, path
    elif stored is None:
        assert math.isnan(value) if kind is float else value is None and type(None) in members, path
    elif origin is UnionType or type(None) in members or hasattr(kind, "__metadata__"):
        compare(stored, value, members[0], seen, path)
    elif origin is Literal:
        assert value == stored and value in members, path
    elif origin is dict:
        assert list(value) == list(stored), path
        for key in stored:
            compare(stored[key], value[key], members[1], seen, f"{path}.{key}")
    elif origin in (list, tuple):
        assert type(value) is origin and len(value) == len(stored), path
        for one, other in zip(stored, value, strict=True):
            compare(one, other, members[0], seen, f"{path}[]")
    elif fields := fields_of(kind):
        assert type(value) is kind, path
        entry = stored if isinstance(stored, dict) else dict(zip(fields, stored, strict=True))
        compare_keys(entry, value, [kind], seen, path)
    elif kind is Path:
        assert value == Path(stored), path
    else:
        assert value == stored and isinstance(value, int | float if kind is float else kind), path


def compare_keys(entry, holder, classes, seen, path=""):
    owners = {name: cls for cls in classes for name in fields_of(cls)}
    for key, stored in entry.items():
        name = ATTRIBUTES.get(key, key) if classes == TOP or key == "yield" else key
        assert name in owners, f"{path}.{key} has no typed form"
        if stored not in (None, [], {}):
            seen.add((owners[name], name))
        compare(stored, getattr(holder, name), fields_of(owners[name])[name], seen, f"{path}.{key}")


def typed_keys(result):
    """Assert that the result's attributes hold all of its result.json, and return those that have a value."""
    seen = set()
    compare_keys(json.loads((result.folder / "result.json").read_text("utf-8")), result, TOP, seen)
    return seen


def valley(x):
    return {"cost": (x - 0.3) ** 2}


def studies(configs):
    """Studies whose results, between them, have every key."""

    def example(name, **sections):
        return yaml.safe_load((configs / f"{name}.yaml").read_text("utf-8")) | sections

    yield example("layer_pareto", search={"pareto": True, "trials": 600})
    yield example("synthesized_match", search={"trials": 3000})
    yield example("filter_with_zeros")
    hot = {"states": {"one": {"e": 3.8}}, "temperature": {"range": ["0 °C", "50 °C"], "expansion": "9 ppm/K"}}
    loose = {"tolerances": {"layers.*.thickness": "0.3 mm"}, "yield": {"samples": 200}}
    yield example("layer_yield", goals=example("layer_yield")["goals"][1:], **hot, **loose)
    too_long = {"require": "length", "at_least": "37 mm"}
    yield example("layer_yield", goals=[too_long], tolerances={}, **{"yield": {}})
    yield {
        "device": {
            "kind": "waveguide_obstacles",
            "guide": "WR-90",
            "synthesize": {"obstacle": {"type": "post"}},
        },
        "resolution": "0.01 mm",
        "goals": [
            {"require": "return_loss", "band": ["9.9 GHz", "10.1 GHz"], "at_least": "18 dB"},
            {"require": "insertion_loss", "band": ["10.6 GHz", "10.9 GHz"], "at_least": "24 dB"},
        ],
        "tolerances": {"obstacles.*.diameter": "0.026 mm", "obstacles.*.z": "0.026 mm"},
        "yield": {"maximize": True, "samples": 500},
    }
    model = {"kind": "python", "function": valley, "inputs": {"x": "x"}}
    yield {
        "variables": {"x": {"min": 0, "max": 1}},
        "device": model,
        "coarse": model,
        "goals": [{"minimize": "cost"}],
        "search": {"trials": 6},
    }
    # Over a narrow band, two permittivities give one |S21|. Two equal layers cannot be told apart.
    frequency = np.linspace(9.99e9, 10.01e9, 15)
    table = Table.of(frequency, 0.7 + 0.004 * np.random.default_rng(0).standard_normal(15) + 0j)
    match = {"match": "s21", "to": {"table": table}, "reduce": "rms", "band": ["9.99 GHz", "10.01 GHz"]}
    free = {"eps_r": 6, "thickness": {"min": "1 mm", "max": "3 mm"}}
    slab = {"eps_r": {"min": 1, "max": 12}, "thickness": "4.2 mm"}
    for layers in ([slab], [free, free]):
        device = {"kind": "layer_stack", "guide": "WR-90", "layers": layers}
        yield {"device": device, "goals": [match | {"compare": "magnitude"}]}
    post = {
        "kind": "waveguide_obstacles",
        "guide": "WR-90",
        "obstacles": [{"type": "post", "diameter": "2 mm"}],
    }
    match = {"match": "s11", "to": {"device": post}, "compare": "free_plane", "band": ["9 GHz", "10 GHz"]}
    yield {"device": post | {"obstacles": [{"type": "post", "diameter": "2.1 mm"}]}, "goals": [match]}


@pytest.mark.slow
def test_every_key_of_a_result_has_its_typed_form(configs, layer_study, spawn, with_store, tmp_path):
    seen = set()
    for study in studies(configs):
        seen |= typed_keys(run(study, tmp_path, track=False))
    options = ("--port", 0, "--out", with_store(tmp_path / "service"))
    service = spawn("wavefit.studies", "serve", *options, stdout=subprocess.PIPE)
    with Client(service.stdout.readline().strip()) as client:
        seen |= typed_keys(client.run(layer_study(), tmp_path, trials=50))
    # So that no key escapes for want of a run that writes it, every typed field must have been met.
    # Only an MLflow server gives a `url`, and only a ferrite filter, which takes long, counts its `layers`.
    missing = {f"{cls.__name__}.{name}" for cls, name in all_fields(*TOP) - seen}
    assert missing == {"TrackedRun.url", "TriedStructure.layers"}


@pytest.mark.parametrize(
    "place", [(), ("goals", 0), ("goals", 0, "shown"), ("alternatives", 0), ("tracking",), ("structure",)]
)
def test_a_new_key_is_noticed_but_does_not_stop_a_run_from_opening(place, tmp_path):
    folder = shutil.copytree(OLD_RUN, tmp_path / "run")
    stored = json.loads((folder / "result.json").read_text("utf-8")) | {
        "folder": str(folder),
        "structure": {},
    }
    entry = stored
    for key in place:
        entry = entry[key]
    entry["novel"] = 1
    (folder / "result.json").write_text(json.dumps(stored))
    result = load_result(folder)
    with pytest.raises(AssertionError, match=r"\.novel has no typed form"):
        typed_keys(result)


def test_a_run_of_the_first_release_has_every_attribute():
    result = load_result(OLD_RUN)
    stored = json.loads((OLD_RUN / "result.json").read_text("utf-8"))
    compare_keys(stored | {"folder": str(OLD_RUN)}, result, TOP, set())
    assert {name for cls in TOP for name in fields_of(cls)} <= vars(result).keys()
    assert (result.yield_, result.fit, result.circuit, result.job, result.structure.order) == (None,) * 5
    assert result.pareto == result.sensitivities == result.advice == [] and result.structure == {}
    assert result.nearly_converged and result.length_unit == "mm" and result.frequency_unit.size == 1e9
    assert result.goals[0].shown.name == result.goals[0].name and result.run == Path(stored["folder"]).name


@pytest.mark.parametrize(
    ("reason", "cause"),
    [
        ("it was interrupted", "interrupted"),
        ("every limit is met with margin", "limits_met"),
        ("the time limit was reached", "time_limit"),
        ("the front was traced", "finished"),
    ],
)
def test_an_old_runs_stop_cause_is_read_from_its_sentence(reason, cause, tmp_path):
    stored = json.loads((OLD_RUN / "result.json").read_text("utf-8"))
    (tmp_path / "result.json").write_text(
        json.dumps(stored | {"stop_reason": reason, "error_estimate": None})
    )
    result = load_result(tmp_path)
    assert result.stop_cause == cause and math.isnan(result.error_estimate)
    assert set(get_args(field_types(SearchAttributes)["stop_cause"])) == {each.value for each in StopCause}


def test_every_key_of_an_assessment_has_its_typed_form(layer_study):
    study = layer_study(tolerances={"layers.*.thickness": "0.1 mm"}, states={"a": {"e": 3}, "b": {"e": 3.1}})
    study["device"]["layers"] = [{"eps_r": "e", "thickness": "2.7 mm"}]
    study["goals"] = [{"require": "s11", "at": "17 GHz", "at_most": 0.9}]
    found = evaluate(study | {"yield": {"samples": 20}})
    stored = found.to_dict()
    assert found.frequency.tolist() == stored.pop("frequency") and list(found.measures) == list(
        stored.pop("measures")
    )
    assert found.unreliable.tolist() == (stored.pop("unreliable") or [False] * len(found.frequency))
    assert list(found.measures_by_state) == list(found.unreliable_by_state) == list(stored.pop("states"))
    compare_keys(stored, found, [VerdictAttributes], set())
    assert found.yield_.value == 1 and found.sensitivities[0].tolerance == pytest.approx(1e-4)


def documented(cls):
    """The names in a class and its bases that have a docstring of their own, which editors show."""
    names = {name for name, each in vars(cls).items() if isinstance(each, property) and each.__doc__}
    for base in (base for base in cls.__mro__ if base.__module__.startswith("wavefit")):
        (definition,) = ast.parse(inspect.getsource(base)).body
        for first, second in pairwise(definition.body):
            if isinstance(first, ast.AnnAssign) and isinstance(second, ast.Expr):
                names.add(first.target.id)
    return names


def test_every_typed_field_has_a_docstring():
    fields = all_fields(*TOP, Diagnosis, SweepMap)
    known = {cls: documented(cls) for cls in {cls for cls, _ in fields}}
    assert not sorted(f"{cls.__name__}.{name}" for cls, name in fields if name not in known[cls])
