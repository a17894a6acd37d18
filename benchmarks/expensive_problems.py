"""Small microwave models that stand in for an expensive solver, with specs, starts and coarse models."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from wavefit.forward.obstacles import Diaphragm, WaveguideObstacles

Waves = dict[str, np.ndarray]
Model = Callable[[np.ndarray, np.ndarray], Waves]


@dataclass(frozen=True)
class Case:
    """A design problem whose variables run from `low` to `high`.

    Each goal is (S parameter, lowest frequency, highest frequency, maximum |S|). A start differs from
    `nominal` at random by up to the share `spread`.
    """

    frequency: np.ndarray
    real: Model
    coarse: Model | dict[str, Any] | None
    goals: list[tuple[str, float, float, float]]
    low: np.ndarray
    high: np.ndarray
    nominal: np.ndarray
    spread: Any

    def start(self, seed: int) -> np.ndarray:
        shares = np.random.default_rng(seed).uniform(-1, 1, len(self.low))
        return np.clip(self.nominal * (1 + np.array(self.spread) * shares), self.low, self.high)

    def excess(self, waves: Waves) -> np.ndarray:
        f = self.frequency
        return np.concatenate(
            [abs(waves[m][(f >= a) & (f <= b)]) / limit - 1 for m, a, b, limit in self.goals]
        )


def transformer(x: np.ndarray, f: np.ndarray, centre: float, load: float, capacitance: float = 0.0) -> Waves:
    """A stepped transformer. `x` holds the impedances, then the lengths in quarter waves.

    Every step has a shunt capacitance C, given as ωC·Z0 at the centre frequency.
    """
    z, step = np.full(len(f), load, complex), 1j * capacitance * f / centre
    for impedance, length in x.reshape(2, -1).T[::-1]:
        z, t = 1 / (1 / z + step), np.tan(np.pi / 2 * length * f / centre)
        z = impedance * (z + 1j * impedance * t) / (impedance + 1j * z * t)
    z = 1 / (1 / z + step)
    return {"s11": (z - 1) / (z + 1)}


def ladder(x: np.ndarray, f: np.ndarray) -> Waves:
    """A match from 50 to 200 ohm. `x` holds series L, shunt C, series L and shunt C, in nH and pF."""
    s, z = 2j * np.pi * f, 200.0
    for inductance, capacitance in x.reshape(2, 2)[::-1]:
        z = 1 / (1 / z + s * capacitance * 1e-12) + s * inductance * 1e-9
    return {"s11": (z - 50) / (z + 50)}


def prototype_couplings(order: int, return_loss: float) -> np.ndarray:
    """The normalised couplings 1/sqrt(g[k]·g[k+1]) of a Chebyshev prototype of odd order."""
    ripple = -10 * np.log10(1 - 10 ** (-return_loss / 10))
    gamma = np.sinh(np.log(1 / np.tanh(ripple / 17.3718)) / (2 * order))
    a = np.sin((2 * np.arange(1, order + 1) - 1) * np.pi / (2 * order))
    g = [1, 2 * a[0] / gamma]
    for k in range(1, order):
        g.append(4 * a[k - 1] * a[k] / ((gamma**2 + np.sin(k * np.pi / order) ** 2) * g[-1]))
    return 1 / np.sqrt(np.array(g) * [*g[1:], 1])


def five_resonators(x: np.ndarray, f: np.ndarray, parasitic: bool) -> Waves:
    """A filter of 3% bandwidth. `x` holds resonances relative to 10 GHz, then couplings relative to ideal."""
    resonance, m, scale = x[:5] * 1e10, prototype_couplings(5, 23) * x[5:], np.ones((len(f), 1))
    if parasitic:  # Irises load the resonators, couple less than drawn, and disperse.
        resonance = resonance * (1 - 0.004 * (m[:-1] ** 2 + m[1:] ** 2))
        m, scale = 0.95 * m * x[5:] ** 0.3, f[:, None] / 1e10
    a, i = np.zeros((len(f), 7, 7), complex), np.arange(6)
    a[:, i, i + 1] = a[:, i + 1, i] = m * scale
    a[:, i[1:], i[1:]] = (f[:, None] / resonance - resonance / f[:, None] - 1j * parasitic / 4000) / 0.03
    a[:, i[1:4], i[3:]] = a[:, i[3:], i[1:4]] = 0.01 * parasitic
    a[:, 0, 0] = a[:, 6, 6] = -1j
    column = np.linalg.solve(a, np.broadcast_to(np.eye(7)[:, :1], (len(f), 7, 1)))[..., 0]
    return {"s11": 1 + 2j * column[:, 0], "s21": -2j * column[:, 6]}


def _seven_sections(capacitance: float, limit: float) -> Case:
    ideal, sweep = partial(transformer, centre=4.35e9, load=2), np.linspace(1e9, 7.7e9, 68)
    real, taper = partial(ideal, capacitance=capacitance), np.r_[2 ** (np.arange(1, 8) / 8), [1] * 7]
    low, high = np.repeat([0.8, 0.5], 7), np.repeat([2.6, 1.5], 7)
    return Case(sweep, real, ideal, [("s11", 1e9, 7.7e9, limit)], low, high, taper, 0.05)


# The search was tuned on these problems.
TUNED = {
    "lc4": Case(
        np.linspace(0.7e9, 1.3e9, 31), ladder, None, [("s11", 0.7e9, 1.3e9, 0.14)],
        np.tile([1, 0.2], 2), np.tile([30, 5.0], 2), np.array([8, 2, 16, 1]), 0.3,
    ),
    "tr3": Case(
        np.linspace(0.5e9, 1.5e9, 41), partial(transformer, centre=1e9, load=10), None,
        [("s11", 0.5e9, 1.5e9, 0.2)],
        np.repeat([1, 0.4], 3), np.repeat([10, 1.6], 3), np.array([1.5, 3, 6, 0.8, 1.2, 0.8]), 0.1,
    ),
    "tr7": _seven_sections(0.137, 0.08),
    "tr7mild": _seven_sections(0.034, 0.07),
    "filter5": Case(
        np.r_[9.6e9, 9.65e9, np.linspace(9.855e9, 10.15e9, 41), 10.36e9, 10.41e9],
        partial(five_resonators, parasitic=True), partial(five_resonators, parasitic=False),
        [("s11", 9.855e9, 10.15e9, 0.1), ("s21", 9.6e9, 9.65e9, 0.0316), ("s21", 10.36e9, 10.41e9, 0.0316)],
        np.r_[[0.97] * 5, [0.7] * 6], np.r_[[1.03] * 5, [1.3] * 6],
        np.r_[[1.006] * 5, [1] * 6], [0.01] * 5 + [0.1] * 6,
    ),
}  # fmt: skip


def _matrix(a: Any, b: Any, c: Any, d: Any) -> np.ndarray:
    return np.stack(np.broadcast_arrays(a, b, c, d), axis=-1).reshape(-1, 2, 2)


def _line(impedance: float, phase: np.ndarray) -> np.ndarray:
    return _matrix(
        np.cos(phase), 1j * impedance * np.sin(phase), 1j * np.sin(phase) / impedance, np.cos(phase)
    )


def _cascade(parts: list[np.ndarray], load: Any = 1.0) -> Waves:
    """The S parameters of cascaded ABCD matrices, between a source impedance of 1 and a load."""
    total = parts[0]
    for part in parts[1:]:
        total = total @ part
    voltage, current = (total[:, row, 0] * load + total[:, row, 1] for row in (0, 1))
    return {"s11": (voltage - current) / (voltage + current), "s21": 2 * load / (voltage + current)}


def stepped_lowpass(x: np.ndarray, f: np.ndarray, parasitic: bool) -> Waves:
    """A microstrip low-pass filter. `x` holds seven lengths in mm, of 20 and 110 ohm in phase.

    The parasitics are step discontinuities, dispersion, loss and feed lines.
    """
    k = 2 * np.pi * f / 3e11 * (1 + parasitic * (0.03 * (f / 4e9) ** 2 - 0.002j))
    step, parts = (
        _matrix(
            1,
            parasitic * 0.05j * f / 2e9,
            parasitic * 0.04j * f / 2e9,
            1 - parasitic * 0.002 * (f / 2e9) ** 2,
        ),
        [],
    )
    for index, length in enumerate(x):
        parts += [step, _line(2.2, 1.55 * k * length) if index % 2 else _line(0.4, 1.75 * k * length)]
    feed = _line(1, 1.65 * k * 12 * parasitic)
    return _cascade([feed, *parts, step, feed])


def lumped_bandpass(x: np.ndarray, f: np.ndarray, parasitic: bool) -> Waves:
    """A band-pass filter. `x` holds series and shunt capacitors in phase, in pF.

    Each shunt capacitor lies across a coil of 8 nH. The parasitics are leads, stray capacitance and loss.
    """
    s, parts = 2j * np.pi * f, []
    for index, farad in enumerate(x * 1e-12):
        z = 1 / (s * (farad + parasitic * 0.06e-12)) + parasitic * s * 0.35e-9
        coil = s * 8e-9 * (1 - parasitic * 1j / 300)
        parts.append(_matrix(1, 0, 50 / z + 50 / coil, 1) if index % 2 else _matrix(1, z / 50, 0, 1))
    return _cascade(parts)


def antenna_match(x: np.ndarray, f: np.ndarray, parasitic: bool) -> Waves:
    """An antenna's match. `x` holds an open stub's length, then each of two lines' impedance and length.

    Lengths are in quarter waves.
    """
    u = f / 2.45e9
    load = 0.45 * (1 + 5j * (u - 1 / u)) + parasitic * 0.12j * u
    stub = _matrix(1, 0, 1j * np.tan(np.pi / 2 * (x[0] + 0.03 * parasitic) * u) / 0.5, 1)
    lines = [_line(z, np.pi / 2 * length * u * (1 + 0.02 * parasitic)) for z, length in x[1:].reshape(2, 2)]
    return {"s11": _cascade([lines[0], stub, lines[1]], load)["s11"]}


def three_cavities(x: np.ndarray, f: np.ndarray) -> Waves:
    """An iris filter in WR-62 with plates 1 mm thick. `x` holds four windows, then three spacings, in mm."""
    planes = np.cumsum([0, *x[4:]])
    plates = [Diaphragm(window=w / 1e3, thickness=1e-3, z=z / 1e3) for w, z in zip(x, planes, strict=False)]
    device = WaveguideObstacles(guide="WR-62", obstacles=plates, accuracy=1e-3)
    return device.solve(f, ["s11", "s21"]).values


FOILS = {
    "kind": "waveguide_obstacles",
    "guide": "WR-62",
    "obstacles": [
        {"type": "diaphragm", "window": f"x{index} * 1 mm", "thickness": 0, "z": f"({z}) * 1 mm"}
        for index, z in enumerate(["0", "x4", "x4 + x5", "x4 + x5 + x6"])
    ],
}

# Nothing was tuned on these problems. Their nominal values are rough designs that ignore the parasitics, and
# each limit lies 20% above the best that SciPy's SLSQP finds.
UNSEEN = {
    "lowpass7": Case(
        np.linspace(0.1e9, 5e9, 99), partial(stepped_lowpass, parasitic=True),
        partial(stepped_lowpass, parasitic=False), [("s11", 0.1e9, 2e9, 0.063), ("s21", 3.2e9, 5e9, 0.063)],
        np.full(7, 1.0), np.full(7, 16.0), np.array([4.3, 9.7, 9.5, 11.4, 9.5, 9.7, 4.3]), 0.1,
    ),
    "lumped7": Case(
        np.linspace(0.7e9, 1.3e9, 121), partial(lumped_bandpass, parasitic=True),
        partial(lumped_bandpass, parasitic=False),
        [("s11", 0.96e9, 1.04e9, 0.083), ("s21", 0.7e9, 0.85e9, 0.083), ("s21", 1.2e9, 1.3e9, 0.083)],
        np.array([0.5, 1, 0.1, 1, 0.1, 1, 0.5]), np.array([2.5, 3.5, 0.8, 3.5, 0.8, 3.5, 2.5]),
        np.array([1.15, 1.86, 0.29, 2.59, 0.29, 1.86, 1.15]), 0.03,
    ),
    "antenna5": Case(
        np.linspace(2.2e9, 2.7e9, 51), partial(antenna_match, parasitic=True),
        partial(antenna_match, parasitic=False), [("s11", 2.3e9, 2.6e9, 0.115)],
        np.array([1.5, 0.3, 0.3, 0.2, 0.05]), np.array([2.5, 2, 1.7, 2, 2.5]),
        np.array([2, 0.67, 1, 0.45, 2]), 0.05,
    ),
    "cavities7": Case(
        np.linspace(14e9, 16e9, 81), three_cavities, FOILS,
        [("s11", 14.8e9, 15.2e9, 0.083), ("s21", 14e9, 14.2e9, 0.083), ("s21", 15.9e9, 16e9, 0.083)],
        np.r_[[3.0] * 4, [10.0] * 3], np.r_[[11.0] * 4, [15.0] * 3],
        np.array([7, 4.5, 4.5, 7, 12, 13, 12]), [0.04] * 4 + [0.01] * 3,
    ),
}  # fmt: skip
