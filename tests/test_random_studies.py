"""Random studies that combine features, with every stated number checked by brute force.

Each seed draws a layer match or a coaxial low-pass filter, and some of: synthesis, states, temperature,
resolution, tolerances, inches, and a stop with a resume. The brute force starts from the exported table of
dimensions. For layers it shares no code with wavefit. For the filter it uses the solver on a dense grid.

WAVEFIT_RANDOM_STUDIES=300 runs that many seeds, under `-m slow`.
"""

import csv
import itertools
import os
from dataclasses import dataclass

import numpy as np
import pytest
import skrf

from wavefit.forward import CoaxialLine, CoaxialSection
from wavefit.studies import evaluate, load_study, resume, run, sweep

C0, INCH = 299792458.0, 0.0254
EXPANSION, DRIFT, LOAD_EPS = 40e-6, -300e-6, 7.0
QUICK, ALL = 3, int(os.environ.get("WAVEFIT_RANDOM_STUDIES", 10))


@dataclass
class Drawn:
    """A random study. `conditions` lists (state, change of temperature, angle) of each state to be solved."""

    document: dict
    is_filter: bool
    conditions: list
    unit: float
    tolerance: tuple | None
    stops: bool

    def length(self, metres):
        return f"{metres / self.unit:.3g} {'in' if self.unit == INCH else 'mm'}"


def draw(seed):
    rng = np.random.default_rng(seed)
    has_states, has_temperature, has_resolution, has_tolerance, in_inches, stops = rng.random(6) < 0.45
    is_filter, is_synthesised = seed % 5 == 2, rng.random() < 0.4
    drawn = Drawn({}, is_filter, [], INCH if in_inches else 1e-3, None, stops)
    centre, length = round(rng.uniform(4, 12), 1), drawn.length
    if is_filter:
        edge, stop = round(centre / 5, 2), round(centre / 5 * rng.uniform(2, 2.5), 2)
        low = {"inner_diameter": length(13.5e-3), "eps_r": 2.05}
        synthesize = {"low": low, "high": {"inner_diameter": length(2e-3)}}
        device = {"kind": "coaxial_line", "outer_diameter": length(16e-3), "synthesize": synthesize}
        goals = [
            {"require": "return_loss", "band": ["0.1 GHz", f"{edge} GHz"], "at_least": "16 dB"},
            {
                "require": "insertion_loss",
                "band": [f"{stop} GHz", f"{stop + 0.5:g} GHz"],
                "at_least": "18 dB",
            },
        ]
        drawn.document, angles = {"device": device, "goals": goals}, {"": 0.0}
    else:
        half, wavelength = rng.uniform(0.04, 0.2), C0 / (centre * 1e9)
        device = {"kind": "layer_stack", "guide": "tem", "load": {"eps_r": LOAD_EPS}}
        materials = [
            {"eps_r": round(rng.uniform(*ends), 2), "tan_delta": 0.01} for ends in ((1.3, 2.2), (3, 5))
        ]
        thickness = {"min": length(wavelength / 40), "max": length(wavelength / 3)}
        if is_synthesised:
            device["synthesize"] = {
                "materials": materials,
                "max_layers": 2,
                "min_thickness": thickness["min"],
            }
        else:
            device["layers"] = [material | {"thickness": dict(thickness)} for material in materials]
        band = [f"{centre * (1 + side * half):.4g} GHz" for side in (-1, 1)]
        goals = [{"require": "return_loss", "band": band, "at_least": f"{rng.integers(12, 27)} dB"}]
        if rng.random() < 0.3:
            goals.append({"minimize": "s11", "band": band})
        drawn.document, angles = {"device": device, "goals": goals, "search": {"trials": 400}}, {"": 0.0}
        if has_states:
            angles = {"head-on": 0.0, "oblique": float(rng.integers(10, 30))}
            device |= {"angle": "tilt", "polarization": "te"}
            drawn.document["states"] = {name: {"tilt": f"{angle} deg"} for name, angle in angles.items()}
    changes = (0, -60, 65) if has_temperature else (0,)
    drawn.conditions = [(name, change, np.radians(a)) for change in changes for name, a in angles.items()]
    if has_temperature:
        drift = {} if is_filter else {"layers.*.eps_r": f"{DRIFT} /K"}
        drawn.document["temperature"] = {
            "range": ["-40 °C", "85 °C"],
            "expansion": f"{EXPANSION} /K",
            "drift": drift,
        }
    if has_resolution:
        drawn.document["resolution"] = rng.choice(
            ["0.001 in", "0.005 in"] if in_inches else ["0.01 mm", "0.1 mm"]
        ).item()
    if has_tolerance and not is_filter:
        is_relative = rng.random() < 0.5
        size = (
            round(rng.uniform(0.02, 0.1), 2)
            if is_relative
            else float(f"{wavelength / 100 / drawn.unit:.3g}") * drawn.unit
        )
        drawn.tolerance = size, is_relative
        drawn.document["tolerances"] = {
            "layers.*.thickness": f"{100 * size:g}%" if is_relative else length(size)
        }
        drawn.document["yield"] = {"samples": 400}
    return drawn


def scattering(drawn, device, lengths, frequency, change=0, angle=0.0):
    """(S11, S21) of parts with these lengths, each as (parts, frequencies). A match has no S21."""
    lengths = np.atleast_2d(lengths) * (1 + EXPANSION * change)
    if drawn.is_filter:
        k, solved = 1 + EXPANSION * change, []
        for row in lengths:
            sections = [
                CoaxialSection(inner_diameter=k * each.inner_diameter, length=length, eps_r=each.eps_r)
                for each, length in zip(device.sections, row, strict=True)
            ]
            line = CoaxialLine(outer_diameter=k * device.outer_diameter, sections=sections)
            solved.append(line.solve(frequency, ["s11", "s21"]).values)
        return tuple(np.array([each[name] for each in solved]) for name in ("s11", "s21"))
    admittance = np.sqrt(LOAD_EPS - np.sin(angle) ** 2)
    for layer, thickness in reversed(list(zip(device.layers, lengths.T, strict=True))):
        eps = layer.medium.eps_r * (1 + DRIFT * change) * (1 - 1j * layer.medium.tan_delta)
        n = np.sqrt(eps - np.sin(angle) ** 2)
        tangent = 1j * np.tan(2 * np.pi * frequency / C0 * n * thickness[:, None])
        admittance = n * (admittance + n * tangent) / (n + admittance * tangent)
    return (np.cos(angle) - admittance) / (np.cos(angle) + admittance), None


def goal_values(drawn, device, lengths, points=801):
    """Each goal's value in each condition, as (goals, conditions, parts)."""
    values = []
    for goal in drawn.document["goals"]:
        frequency = np.linspace(*(1e9 * float(end.split()[0]) for end in goal["band"]), points)
        waves = [scattering(drawn, device, lengths, frequency, *each[1:]) for each in drawn.conditions]
        size = np.abs([wave[goal.get("require") == "insertion_loss"] for wave in waves])
        if "minimize" in goal:
            values.append(np.trapezoid(size, frequency) / np.ptp(frequency))
        else:
            values.append(-20 * np.log10(size.max(axis=2)))
    return np.array(values)


def passes(drawn, device, lengths, points=801):
    pairs = zip(drawn.document["goals"], goal_values(drawn, device, lengths, points), strict=True)
    limits = [
        values.min(axis=0) >= float(goal["at_least"][:-3]) for goal, values in pairs if "require" in goal
    ]
    return np.all(limits, axis=0)


def exported_lengths(drawn, folder, device):
    with (folder / "dimensions.csv").open(encoding="utf-8-sig") as file:
        rows = {row["path"]: row for row in csv.DictReader(file)}
    form, parts = (
        ("sections.{}.length", device.sections) if drawn.is_filter else ("layers.{}.thickness", device.layers)
    )
    return np.array([1e-3 * float(rows[form.format(index)]["value"]) for index in range(len(parts))])


def check_goals(drawn, result, lengths):
    values = goal_values(drawn, result.device, lengths)[..., 0]
    for goal, found, by_condition in zip(drawn.document["goals"], result.goals, values, strict=True):
        if "minimize" in goal:
            assert found.value == pytest.approx(by_condition.mean(), rel=1e-3)
            continue
        assert found.value == pytest.approx(by_condition.min(), abs=2e-3)
        assert found.margin == pytest.approx(found.value - float(goal["at_least"][:-3]), abs=1e-9)
        assert found.met == (found.margin >= 0)
        change = round((found.temperature or 293.15) - 293.15)
        (condition,) = (each for each in drawn.conditions if each[:2] == (found.state or "", change))
        waves = scattering(drawn, result.device, lengths, np.array([found.frequency]), *condition[1:])
        there = -20 * np.log10(np.abs(waves[goal["require"] == "insertion_loss"])).item()
        assert there == pytest.approx(found.value, abs=2e-3)
    assert (result.status == "met") == all(goal.met for goal in result.goals)


def check_rounding(drawn, result, lengths):
    if "resolution" in drawn.document:
        steps = lengths / (float(drawn.document["resolution"].split()[0]) * drawn.unit)
        assert steps == pytest.approx(np.rint(steps), abs=1e-6)
    if step := (result.to_dict().get("rounding") or {}).get("step"):
        # A workshop reads the lengths of the parts, or the positions of their faces. A tie may go either way.
        for figures, is_position in ((lengths, False), (np.cumsum(lengths), drawn.is_filter)):
            if figures is lengths or is_position:
                ways = [{np.floor(x / step + 0.5 + 1e-9), np.ceil(x / step - 0.5 - 1e-9)} for x in figures]
                rounded = step * np.array(list(itertools.product(*ways)))
                rounded = np.diff(rounded, prepend=0) if is_position else rounded
                assert (rounded > 0).all() and passes(drawn, result.device, rounded, 201).all()


def check_tolerances(drawn, result, lengths):
    (size, is_relative), summary = drawn.tolerance, result.to_dict()
    sizes = size * (lengths if is_relative else np.ones(len(lengths)))
    limit = result.goals[0]
    for entry, move in zip(summary["sensitivities"], np.diag(sizes), strict=True):
        ends = goal_values(drawn, result.device, [lengths - move, lengths + move])[0].min(axis=0)
        assert entry["tolerance"] == pytest.approx(move.sum(), rel=1e-6)
        assert entry["changes"][limit.name] == pytest.approx(ends - limit.value, abs=5e-3)
    parts = lengths + sizes * np.random.default_rng(0).uniform(-1, 1, (3000, len(lengths)))
    share = passes(drawn, result.device, parts, 31).mean()
    # Four standard errors of the two estimates together.
    assert (
        abs(summary["yield"]["value"] - share)
        <= 4 * np.sqrt(share * (1 - share) * (1 / 400 + 1 / 3000)) + 0.01
    )


def check_touchstone(drawn, result, lengths):
    at_20_degrees = [condition for condition in drawn.conditions if condition[1] == 0]
    assert len(list(result.folder.glob("*.s?p"))) == len(at_20_degrees)
    for state, _, angle in at_20_degrees:
        network = skrf.Network(next(result.folder.glob(f"response{'-' + state if state else ''}.s?p")))
        expected = scattering(drawn, result.device, lengths, network.f[::10], 0, angle)[0][0]
        assert network.s[::10, 0, 0] == pytest.approx(expected, abs=1e-4)


def check_sweep(drawn, result, lengths):
    is_synthesised = "synthesize" in drawn.document["device"]
    name = "length_1" if drawn.is_filter else "thickness_1" if is_synthesised else "layers.0.thickness"
    held = {key: value for key, value in result.parameters.items() if key != name}
    mapped = sweep(drawn.document, name, result.goals[0].name, points=3, hold=held)
    moved = np.tile(lengths, (len(mapped.values), 1))
    moved[:, 0] = mapped.axes[name]
    # A symmetric filter has one variable for both of its end sections.
    if drawn.is_filter and f"length_{len(lengths)}" not in result.parameters:
        moved[:, -1] = moved[:, 0]
    assert mapped.values == pytest.approx(goal_values(drawn, result.device, moved)[0].min(axis=0), abs=0.01)


def stopped_and_resumed(document, out):
    def stop(progress):
        raise KeyboardInterrupt

    stopped = run(document, out, track=False, progress=stop)
    assert stopped.status == "interrupted"
    return resume(stopped.folder)


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.slow] if seed >= QUICK else []) for seed in range(ALL)]
)
def test_every_stated_number_agrees_with_brute_force(seed, monkeypatch, tmp_path):
    # The report and the STEP file take most of a short run, and state no number of their own.
    monkeypatch.setattr("wavefit.studies.outputs.report.write_report", lambda *_: None)
    monkeypatch.setattr("wavefit.studies.results.conclusion.export", lambda *_: None)
    monkeypatch.setattr("wavefit.studies.search.progress._INTERVAL_SECONDS", 0)
    drawn = draw(seed)
    if drawn.stops:
        result = stopped_and_resumed(drawn.document, tmp_path)
        assert result.parameters == run(drawn.document, tmp_path, track=False).parameters
    else:
        result = run(drawn.document, tmp_path, track=False)
    result.export(result.folder, ["dimensions", "touchstone"])
    lengths = exported_lengths(drawn, result.folder, result.device)

    check_goals(drawn, result, lengths)
    check_rounding(drawn, result, lengths)
    check_touchstone(drawn, result, lengths)
    check_sweep(drawn, result, lengths)
    if drawn.tolerance:
        check_tolerances(drawn, result, lengths)
    without_yield = {
        key: value for key, value in drawn.document.items() if key not in ("tolerances", "yield")
    }
    again = evaluate(load_study(without_yield).fixed(result.parameters))
    assert [goal.value for goal in again.goals] == pytest.approx(
        [goal.value for goal in result.goals], rel=1e-4
    )
