"""Compares worst cases, delays and yields of resonant parts with transfer matrices and brute force."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from wavefit.forward import Diaphragm, WaveguideObstacles
from wavefit.studies import evaluate, load_study

C0 = 299_792_458.0
QUARTER = C0 / 4e10


def mirror(pairs, eps=9.0):
    return [(QUARTER / eps**0.5, eps), (QUARTER, 1.0)] * pairs + [(QUARTER / eps**0.5, eps)]


def cavity(pairs, length=2 * QUARTER, eps=9.0):
    return [*mirror(pairs, eps), (length, 1.0), *mirror(pairs, eps)]


def stack(layers, **more):
    listed = [
        {
            "thickness": f"{d!r} m",
            "eps_r": complex(e).real,
            "tan_delta": abs(complex(e).imag / complex(e).real),
        }
        for d, e in layers
    ]
    return {"kind": "layer_stack", "guide": "tem", "layers": listed, **more}


def transfer(layers, frequency, short=False):
    """Return (S11, S21) from ABCD matrices. The frequency may be complex."""
    voltage, current = (0.0, 1.0) if short else (1.0, 1.0)
    for length, eps in reversed(layers):
        n = np.sqrt(complex(eps))
        theta = 2 * np.pi * frequency * n * length / C0
        cos, sin = np.cos(theta), np.sin(theta)
        voltage, current = cos * voltage + 1j * sin * current / n, 1j * n * sin * voltage + cos * current
    return (voltage - current) / (voltage + current), 2 / (voltage + current)


def poles(layers, low, high, short=False):
    """Find the poles by Newton's method on 1/S21, which is smooth however high the Q."""
    found = np.linspace(low, high, 60).astype(complex)
    with np.errstate(all="ignore"):
        for _ in range(40):
            value, moved = (1 / transfer(layers, found + step, short)[1] for step in (0, 10))
            found = found - value * 10 / (moved - value)
    return found[np.isfinite(found) & (found.real > low) & (found.real < high)]


def brute_force(layers, measure, low, high, short=False):
    """Return the maximum of `measure(s11, s21)` on a dense grid that is denser still around each pole."""
    around = np.unique(np.round(poles(layers, low, high, short), 1))[:, None]
    local = around.real + around.imag * np.linspace(-3, 3, 601)
    grid = np.unique(np.clip(np.concatenate([np.linspace(low, high, 4001), local.ravel()]), low, high))
    at = (values := measure(*transfer(layers, grid, short))).argmax()
    near, far = grid[max(at - 1, 0)], grid[min(at + 1, len(grid) - 1)]
    best = minimize_scalar(
        lambda x: -measure(*transfer(layers, near + x * (far - near), short)), bounds=(0, 1)
    )
    return max(values[at], -best.fun)


def band(low, high):
    return [f"{low!r} Hz", f"{high!r} Hz"]


@pytest.mark.parametrize("seed", range(12))
def test_worst_cases_of_random_resonators_agree_with_brute_force(seed):
    rng = np.random.default_rng(seed)
    pairs, eps = int(rng.integers(2, 7)), rng.uniform(6, 12)
    layers = cavity(pairs, 2 * QUARTER * rng.uniform(0.93, 1.07), eps * (1 - 1j * 10 ** rng.uniform(-10, -6)))
    layers = [(float(np.real(d)), e) for d, e in layers]
    short = seed % 3 == 0
    if short:
        layers = layers[: 2 * pairs + 2]
    low, high = rng.uniform(8.6e9, 9e9), rng.uniform(11e9, 11.4e9)
    goals = [{"require": "s11", "band": band(low, high), "at_least": 0.999}]
    if not short:
        goals.append({"require": "transmittance", "band": band(low, high), "at_most": 0.01})
    expected = [
        -brute_force(layers, lambda s11, _: -abs(s11), low, high, short),
        brute_force(layers, lambda _, s21: abs(s21) ** 2, low, high),
    ]
    for goal, value in zip(goals, expected, strict=False):
        found = evaluate({"device": stack(layers, **({"load": "short"} if short else {})), "goals": [goal]})
        assert found.goals[0].value == pytest.approx(value, abs=2e-5) and found.converged


def test_a_limit_on_s11_finds_the_passband_of_two_coupled_cavities():
    layers = [*cavity(5), (QUARTER, 1.0), *cavity(5)]
    goal = {"require": "s11", "band": ["8.72 GHz", "11.02 GHz"], "at_least": 0.99}
    found = evaluate({"device": stack(layers), "goals": [goal]})
    assert found.status == "not_met" and found.goals[0].value < 1e-4
    assert found.goals[0].frequency == pytest.approx(1e10, rel=1e-5)


@pytest.mark.parametrize("short", [False, True])
@pytest.mark.parametrize("pairs", [1, 3, 5, 7])
def test_group_delay_holds_at_any_q(pairs, short):
    layers = cavity(pairs)[: 2 * pairs + 2 if short else None]
    pole = min(poles(layers, 9.9e9, 10.1e9, short), key=lambda p: abs(p.imag))
    # At a pole of half-width w, the phase of S21 changes by 1/w rad per Hz, and that of a total reflection by
    # 2/w.
    step = 1e-3 * abs(pole.imag)
    below, above = transfer(layers, 1e10 + np.array([-step, step]), short)[not short]
    exact = np.angle(below / above) / (4 * np.pi * step)
    assert exact == pytest.approx((1 + short) / (2 * np.pi * abs(pole.imag)), rel=0.05)
    goals = [
        {"require": "group_delay", "at_most": f"{float(exact) / 2!r} s", **place}
        for place in ({"at": ["10 GHz"]}, {"band": ["9.31 GHz", "10.9 GHz"]})
    ]
    found = evaluate({"device": stack(layers, **({"load": "short"} if short else {})), "goals": goals})
    for goal in found.goals:
        assert not goal.met and goal.value == pytest.approx(exact, rel=1e-3)
        assert 0 < goal.error_estimate < 1e-3 * exact
    problem = load_study({"device": found.design.document["device"], "goals": goals[:1]}).problem
    assert problem.evaluate(np.empty(0)).goal_values[0, 0] == pytest.approx(exact, rel=2e-3)


def test_a_delay_beyond_floating_point_precision_is_not_trusted():
    goal = {"require": "group_delay", "at": ["10 GHz"], "at_most": "1e6 s"}
    found = evaluate({"device": stack(cavity(16)), "goals": [goal]})
    assert not found.converged and "too steep" in " ".join(found.warnings)


def yield_of(device, goal, path, size, samples):
    """Return the reported result, and the deviations of the same sampled parts that it used."""
    study = {
        "device": device,
        "goals": [goal],
        "tolerances": {path: f"{size!r} m"},
        "yield": {"samples": samples},
    }
    offsets = size * (2 * np.random.default_rng([0, 1]).random(samples) - 1)
    return evaluate(study).to_dict(), offsets


@pytest.mark.parametrize("seed", range(6))
def test_yields_of_random_resonators_agree_with_brute_force(seed):
    rng = np.random.default_rng([seed, 7])
    pairs, size, edge = int(rng.integers(1, 6)), rng.uniform(5e-5, 3e-4), 1e10 * rng.uniform(1.001, 1.003)
    if pairs == 1:
        edge += 8e7
    layers = cavity(pairs)
    limit = (
        {"require": "insertion_loss", "at_least": "10 dB"}
        if seed % 2
        else {"require": "s11", "at_least": 0.9**0.5}
    )
    path = f"layers.{2 * pairs + 1}.thickness"
    found, offsets = yield_of(stack(layers), limit | {"band": band(edge, 11e9)}, path, size, 40)

    def peak(offset):
        return brute_force(cavity(pairs, 2 * QUARTER + offset), lambda _, s21: abs(s21) ** 2, edge, 11e9)

    # A longer cavity resonates lower, so the parts that pass are the longest ones.
    ordered, passed = np.sort(offsets)[::-1], round(40 * found["yield"]["value"])
    assert 0 < passed < 40 and peak(ordered[passed - 1]) <= 0.1 < peak(ordered[passed])
    nominal = peak(0.0)
    for change, offset in zip(*found["sensitivities"][0]["changes"].values(), (-size, size), strict=True):
        in_db = -10 * np.log10(peak(offset) / nominal)
        in_s11 = np.sqrt(max(1 - peak(offset), 0)) - np.sqrt(1 - nominal)
        assert change == pytest.approx(in_db if seed % 2 else in_s11, abs=2e-3)


def test_a_spike_in_every_part_gives_no_yield():
    goal = {"require": "insertion_loss", "band": ["9 GHz", "11 GHz"], "at_least": "10 dB"}
    found, _ = yield_of(stack(cavity(3, 15e-3)), goal, "layers.7.thickness", 1e-4, 200)
    assert found["yield"]["value"] == 0


def test_yield_follows_the_shifting_resonance_of_an_iris_cavity():
    def irises(z):
        return [Diaphragm(window=4e-3, thickness=1e-3), Diaphragm(window=4e-3, thickness=1e-3, z=z)]

    listed = [{"type": "diaphragm", "window": "4 mm", "thickness": "1 mm", "z": z} for z in (0, "20.3 mm")]
    device = {"kind": "waveguide_obstacles", "guide": "WR-90", "obstacles": listed}
    goal = {"require": "insertion_loss", "band": ["10.05 GHz", "12 GHz"], "at_least": "15 dB"}
    found, offsets = yield_of(device, goal, "obstacles.1.z", 3e-4, 24)

    def min_loss(offset):
        part = WaveguideObstacles(guide="WR-90", obstacles=irises(20.3e-3 + offset))
        return -20 * np.log10(abs(part.solve(np.linspace(10.05e9, 10.15e9, 401)).values["s21"]).max())

    ordered, passed = np.sort(offsets)[::-1], round(24 * found["yield"]["value"])
    assert 0 < passed < 24 and min_loss(ordered[passed - 1]) >= 15 > min_loss(ordered[passed])
