"""Designs cooled ferrite filters from their specs.

python benchmarks/ferrite_synthesis.py speed          CPU time against a blind search of the listed filter
python benchmarks/ferrite_synthesis.py seeds          the example on ten seeds, with and without a resolution
python benchmarks/ferrite_synthesis.py random [N [FIRST]]   specs written around N random designs
"""

import copy
import resource
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import yaml
from searching import run_search

from wavefit.forward import Coolant, Ferrite, FerriteFilter, FilterLayer, Guide
from wavefit.forward.core.batch import Batch, Request
from wavefit.forward.core.errors import SolverError
from wavefit.objectives.synthesis.ferrite import FerriteSynthesis
from wavefit.objectives.synthesis.synthesis import Guidance

CONFIGS = Path(__file__).resolve().parent.parent / "configs"
C0, HZ_PER_FIELD = 299792458.0, 35176.4
OIL = {"density": 790, "heat_capacity": 2200, "thermal_conductivity": 0.14, "viscosity": 4e-3}


def speed() -> None:
    run_search(CONFIGS / "ferrite_single.yaml")  # Loads the libraries.
    synthesised = run_search(CONFIGS / "ferrite_from_spec.yaml")
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    listed = run_search(CONFIGS / "ferrite_cooling.yaml")
    with mock.patch.object(FerriteSynthesis, "guidance", lambda *_: Guidance()):
        blind = run_search(CONFIGS / "ferrite_cooling.yaml")
    assert synthesised.verdict.met and listed.verdict.met and blind.verdict.met
    print(f"blind search of ferrite_cooling: {blind.seconds:.2f} s, {blind.trials} trials")
    for name, found in (("ferrite_cooling", listed), ("ferrite_from_spec", synthesised)):
        print(
            f"{name}: {found.seconds:.2f} s, {found.trials} trials, {found.seconds / blind.seconds:.2f} of "
            "that"
        )
    print(f"target 0.25; memory {megabytes:.0f} MB, target 500 MB")


def seeds() -> None:
    study = yaml.safe_load((CONFIGS / "ferrite_from_spec.yaml").read_text("utf-8"))
    eased = copy.deepcopy(study) | {"resolution": "0.01 mm"}
    for goal in eased["goals"]:
        side, factor = ("at_most", 1.05) if "at_most" in goal else ("at_least", 0.95)
        goal[side] = f"{factor} * {goal[side]}"
    for name, document in (("as it is", study), ("at 0.01 mm, eased by 5%", eased)):
        print(f"{name}: {sum(run_search(document, seed).verdict.met for seed in range(10))}/10")


def _coarse(design: FerriteFilter, frequency: np.ndarray) -> np.ndarray:
    request = Request(frequency, frozenset({"s11", "s21"}), (), None, "coarse")
    return np.abs(design.solve_batch(Batch(design), request).row(0).values["s11"])


def _random_design(rng: np.random.Generator, plates: int, centre: float) -> tuple[FerriteFilter, np.ndarray]:
    """A symmetric filter of random sizes, and two internal fields. No part of the synthesis is used."""
    wavelength, resonant = C0 / centre, centre / HZ_PER_FIELD
    ms = rng.uniform(0.25, 0.5) * resonant
    fields = np.sort(rng.uniform(0.02, 0.3, 2)) * resonant
    ferrite = Ferrite(
        ms=ms,
        linewidth=rng.uniform(0.002, 0.01) * resonant,
        internal_field=fields[0],
        thermal_conductivity=6.3,
    )
    coolant = Coolant(**OIL, flow=rng.uniform(0.5, 2) / 6e4 * wavelength / 0.03)
    kinds = {
        "wall": ({"eps_r": 3.8, "tan_delta": 1e-4}, 0.014, 0.06),
        "channel": ({"eps_r": 2.1, "tan_delta": 1e-3, "coolant": coolant}, 0.014, 0.035),
        "plate": (
            {"eps_r": round(rng.uniform(12, 16), 1), "tan_delta": 2e-4, "ferrite": ferrite},
            0.03,
            0.05,
        ),
        "spacing": ({"eps_r": 1}, 0.08, 0.3),
        "lead": ({"eps_r": 1}, 0.014, 0.07),
    }
    names = (["wall", "channel", "plate", "channel", "wall", "spacing"] * plates)[:-1]
    names = ["lead", *names, "lead"] if rng.random() < 0.5 else names
    half = [
        FilterLayer(thickness=wavelength * rng.uniform(*kinds[n][1:]), **kinds[n][0])
        for n in names[: len(names) // 2 + 1]
    ]
    feed = Guide(a=0.78 * wavelength, b=0.35 * wavelength)
    width, power = rng.uniform(0.23, 0.3) * wavelength, round(rng.uniform(100, 1000))
    return FerriteFilter(feed=feed, section_width=width, layers=[*half, *half[-2::-1]], power=power), fields


def _passband(design: FerriteFilter, centre: float, plates: int) -> tuple[float, float] | None:
    """The one range near `centre` in which |S11| stays under 0.25, if it has a zero for each plate."""
    frequency = centre * np.linspace(0.92, 1.08, 161)
    inside = np.flatnonzero((reflection := _coarse(design, frequency)) < 0.25)
    if len(inside) < 4 or np.ptp(inside) >= len(inside) or inside[0] == 0 or inside[-1] == 160:
        return None
    dips = np.count_nonzero(np.diff(np.sign(np.diff(reflection[inside]))) > 0)
    return (frequency[inside[0]], frequency[inside[-1]]) if dips >= max(plates - 1, 1) else None


def random_spec(seed: int) -> dict:
    """A spec that a random design of one to three plates meets, with about 5% to spare on each limit."""
    rng = np.random.default_rng(seed)
    plates, centre = 1 + seed % 3, float(np.exp(rng.uniform(np.log(3e9), np.log(18e9))))
    while True:
        design, fields = _random_design(rng, plates, centre)
        states = [
            design.replaced({f"layers.{i}.ferrite.internal_field": h for i in design.plates}) for h in fields
        ]
        try:
            if (first := _passband(states[0], centre, plates)) and (
                second := _passband(states[1], centre, plates)
            ):
                break
        except SolverError:
            continue
    bands, worst = [first, second], {}
    for state, (low, high) in zip(states, bands, strict=True):
        values = state.solve(
            np.linspace(low, high, 41), ["s11", "s21", "hot_spot", "cooling_loss", "pressure_drop"]
        ).values
        stop = state.solve([0.93 * low, 1.07 * high], ["s21"]).values["s21"]
        found = {name: np.abs(each).max() for name, each in values.items()}
        found |= {"loss": -20 * np.log10(np.abs(values["s21"]).min()), "stop": np.abs(stop).max()}
        worst = {name: max(value, worst.get(name, 0.0)) for name, value in found.items()}
    plate, channel = design.layers[design.plates[0]], design.layers[design.channels[0]]
    magnetic = {
        key: f"{plate.at(f'ferrite.{key}')} SI" for key in ("ms", "linewidth", "thermal_conductivity")
    }
    synthesize = {
        "plate": {"eps_r": plate.eps_r, "tan_delta": plate.tan_delta, "ferrite": magnetic},
        "wall": {"eps_r": 3.8, "tan_delta": 1e-4},
        "channel": {"eps_r": 2.1, "tan_delta": 1e-3, "coolant": {k: f"{v} SI" for k, v in channel.coolant}},
        "min_thickness": f"{0.013 * C0 / centre} m",
        "max_field": f"{1.1 * fields[1]} A/m",
    }
    feed, band = {"a": f"{design.feed.a} m", "b": f"{design.feed.b} m"}, ["low", "high"]
    return {
        "name": f"{plates} plates at {centre / 1e9:.1f} GHz",
        "states": {
            name: {"low": f"{b[0]} Hz", "high": f"{b[1]} Hz"} for name, b in zip("ab", bands, strict=True)
        },
        "device": {
            "kind": "ferrite_filter",
            "feed": feed,
            "power": f"{design.power} W",
            "synthesize": synthesize,
        },
        "goals": [
            {"require": "s11", "band": band, "at_most": float(1.05 * worst["s11"])},
            {"require": "insertion_loss", "band": band, "at_most": f"{1.05 * worst['loss']} dB"},
            {"require": "s21", "at": ["0.93 * low", "1.07 * high"], "at_most": float(1.05 * worst["stop"])},
            {"require": "cooling_loss", "band": band, "at_most": float(1.05 * worst["cooling_loss"])},
            {"require": "hot_spot", "band": band, "at_most": f"{1.05 * worst['hot_spot']} K"},
            {"require": "pressure_drop", "at_most": f"{1.05 * worst['pressure_drop']} Pa"},
        ],
    }


def random_specs(count: str = "30", first: str = "0") -> None:
    met = 0
    for seed in range(int(first), int(first) + int(count)):
        found = run_search(study := random_spec(seed))
        met += found.verdict.met
        verdict = "met" if found.verdict.met else "NOT MET"
        print(
            f"{seed}: {study['name']}: {verdict}, {dict(found.labels)}, {found.trials} trials, "
            f"{found.seconds:.1f} s",
            flush=True,
        )
    print(f"{met}/{count} met")


if __name__ == "__main__":
    {"speed": speed, "seeds": seeds, "random": random_specs}[sys.argv[1] if sys.argv[1:] else "speed"](
        *sys.argv[2:]
    )
