"""Small microwave models that return only numbers, with specs and rough designs to start from."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from expensive_problems import stepped_lowpass, transformer
from scipy.special import fresnel, sici

from wavefit.configs.patch_model import patch_figures

Numbers = dict[str, float]


@dataclass(frozen=True)
class ScalarCase:
    """`limits` gives each output's least and greatest value, either of which may be None.

    `ranges` gives each variable's minimum, rough value and maximum. A start differs from the rough value at
    random by up to the share `spread` of the range. `objective` names an output that is worth maximising.
    """

    model: Callable[[np.ndarray], Numbers]
    ranges: list[tuple[float, float, float]]
    limits: dict[str, tuple[float | None, float | None]]
    objective: str
    spread: float = 0.12

    @property
    def low(self) -> np.ndarray:
        return np.array(self.ranges)[:, 0]

    @property
    def high(self) -> np.ndarray:
        return np.array(self.ranges)[:, 2]

    def start(self, seed: int) -> np.ndarray:
        shares = self.spread * np.random.default_rng(seed).uniform(-1, 1, len(self.ranges))
        return np.clip(np.array(self.ranges)[:, 1] + shares * (self.high - self.low), self.low, self.high)

    def excess(self, x: np.ndarray, inside: float = 0.0) -> np.ndarray:
        """The excess over each limit as a share of it, after moving the limit `inside` by that share.

        A two-sided limit is moved at most to its centre.
        """
        numbers, rows = self.model(x), []
        for name, (least, most) in self.limits.items():
            ends = [(sign, end) for sign, end in ((-1, least), (1, most)) if end is not None]
            scale = max(abs(end) for _, end in ends)
            aim = inside if len(ends) == 1 else min(inside, (most - least) / 2 / scale)
            rows += [sign * (numbers[name] - end) / scale + aim for sign, end in ends]
        return np.array(rows)


def horn(x: np.ndarray) -> Numbers:
    """A pyramidal horn. `x` holds the aperture's sides and its distances from the apexes, in wavelengths."""
    a, b, to_h, to_e = x
    u, sines = np.linspace(-0.5, 0.5, 81), np.linspace(0, 0.6, 241)
    (s, c), widths = fresnel(b / np.sqrt(2 * to_e)), []
    in_h = np.cos(np.pi * u) * np.exp(-1j * np.pi * (a * u) ** 2 / to_h)
    efficiency = 2 * abs(np.trapezoid(in_h, u)) ** 2 * (c**2 + s**2) * 2 * to_e / b**2
    for side, field in ((a, in_h), (b, np.exp(-1j * np.pi * (b * u) ** 2 / to_e))):
        power = abs(np.cos(2 * np.pi * side * np.outer(sines, u)) @ field) ** 2
        widths.append(2 * np.degrees(np.sqrt(np.sum(power**2 * sines**2) / np.sum(power**2))))
    return {
        "gain": 10 * np.log10(4 * np.pi * a * b * efficiency),
        "efficiency": efficiency,
        "width_ratio": widths[0] / widths[1],
        "depth": to_e * (1 - 0.34 / b),
        "depth_ratio": to_h * (1 - 0.76 / a) / (to_e * (1 - 0.34 / b)),
    }


def patch(x: np.ndarray) -> Numbers:
    """An inset-fed patch. `x` holds its length, width, height and inset in mm, then the permittivity."""
    return patch_figures(*x[:4] / 1e3, x[4])


def yagi(x: np.ndarray) -> Numbers:
    """Four coupled dipoles with sinusoidal currents. `x` holds their lengths and spacings, in wavelengths."""
    lengths, places = x[:4], np.cumsum([0, *x[4:]])
    d = 2 * np.pi * abs(places - places[:, None]) + np.eye(4)
    si, ci = sici(np.array([d, np.hypot(d, np.pi) + np.pi, np.hypot(d, np.pi) - np.pi]))
    z = 30 * np.tensordot([2, -1, -1], ci - 1j * si, 1) * np.outer(lengths, lengths) ** 1.5 * 8
    z[np.diag_indices(4)] = 73.1 * (2 * lengths) ** 3 + 1j * (42.5 - 500 / np.tan(np.pi * lengths))
    currents = np.linalg.solve(z, [0, 1, 0, 0])
    front, back = abs(np.exp(2j * np.pi * np.outer([1, -1], places)) @ (currents * (2 * lengths) ** 1.5))
    return {
        "gain": 10 * np.log10(120 * front**2 / currents[1].real),
        "front_to_back": 20 * np.log10(front / back),
        "resistance": (1 / currents[1]).real,
        "reactance": (1 / currents[1]).imag,
    }


def amplifier(x: np.ndarray) -> Numbers:
    """A transistor between two matches. `x` holds each one's stub, line length and line impedance."""
    s11, s21, s12, s22 = np.array([0.6, 3.2, 0.05, 0.5]) * np.exp(1j * np.radians([-140, 70, 35, -60]))
    gammas = []
    for stub, length, impedance in x.reshape(2, 3):
        z, t = 1 / (1 + 1j * np.tan(np.radians(stub))), np.tan(np.radians(length))
        z = impedance * (z + 1j * impedance * t) / (impedance + 1j * z * t)
        gammas.append((z - 1) / (z + 1))
    (source, load), best = gammas, 0.42 * np.exp(1j * np.radians(115))
    into, out = s11 + s12 * s21 * load / (1 - s22 * load), s22 + s12 * s21 * source / (1 - s11 * source)
    gain = abs(s21 / (1 - source * into) / (1 - s22 * load)) ** 2 * (1 - abs(source) ** 2)
    noise = 1.2 + 1.2 * abs(source - best) ** 2 / (1 - abs(source) ** 2) / abs(1 + best) ** 2
    return {
        "gain": 10 * np.log10(gain * (1 - abs(load) ** 2)),
        "noise_figure": 10 * np.log10(noise),
        "input_match": -20 * np.log10(abs((into - source.conj()) / (1 - into * source))),
        "output_match": -20 * np.log10(abs((out - load.conj()) / (1 - out * load))),
    }


def spiral(x: np.ndarray) -> Numbers:
    """A square spiral on silicon at 2.4 GHz. `x` holds its side, track and gap in µm, then its turns."""
    side, track, gap, turns = x
    inner = np.hypot(side - 2 * turns * (track + gap), 5)
    mean, omega = (side + inner) / 2, 2 * np.pi * 2.4e9
    henry = 2.34 * 4e-13 * np.pi * turns**2 * mean / (1 + 2.75 * abs(side - inner) / (side + inner))
    area = 4 * turns * mean * track
    ohms = 0.016 * area / track**2 * (1 + 0.02 * turns * track / gap)
    farad = 4e-18 * area + 3e-17 * turns * track**2
    z = 1 / (1 / (ohms + 1j * omega * henry) + omega * farad * (1j + 0.25))
    resonance = 1e-9 / (2 * np.pi * np.sqrt(henry * farad))
    return {"inductance": 1e9 * z.imag / omega, "q": z.imag / z.real, "resonance": resonance, "side": side}


def array(x: np.ndarray) -> Numbers:
    """A symmetric array of ten elements. `x` holds four amplitudes, then four spacings in wavelengths."""
    amplitudes, places = np.r_[1, x[:4]], np.cumsum([0.3, *x[4:]])
    sines = np.linspace(0, 1, 401)
    field = np.cos(2 * np.pi * np.outer(sines, places)) @ amplitudes / amplitudes.sum()
    null = int(np.argmax((field[:-1] < 0) | (np.diff(field) > 0)))
    return {
        "directivity": -10 * np.log10(np.trapezoid(field**2, sines)),
        "side_lobes": -20 * np.log10(abs(field[null:]).max()),
        "beamwidth": 2 * np.degrees(np.interp(-(0.5**0.5), -field[:null], sines[:null])),
    }


def power_stage(x: np.ndarray) -> Numbers:
    """A power amplifier's stage. `x` holds its bias, drive, supply, load, load angle and second harmonic."""
    bias, drive, supply, load, angle, second = x
    phase = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    current = np.tanh(np.logaddexp(0, 12 * (bias + drive * np.cos(phase))) / 12)
    first = 2 * np.mean(current * np.cos(phase))
    swing = first * load * (np.cos(phase + angle) - second * np.cos(2 * phase + 2 * angle))
    current = current * np.tanh(np.logaddexp(0, supply - swing) / 3)
    power = 2 * np.mean(current * np.cos(phase)) ** 2 * load * np.cos(angle)
    return {
        "power": 10 * np.log10(1e3 * power),
        "gain": 10 * np.log10(power / (0.1 * drive**2)),
        "efficiency": (power - 0.1 * drive**2) / (supply * current.mean()),
        "peak_voltage": (supply - swing).max(),
    }


def lowpass_figures(x: np.ndarray) -> Numbers:
    """The worst cases of a low-pass filter, which have kinks where the worst frequency changes."""
    passed, stopped = (
        stepped_lowpass(x, np.linspace(*band, 40), True) for band in ((1e8, 2e9), (3.2e9, 5e9))
    )
    return {
        "match": -20 * np.log10(abs(passed["s11"]).max()),
        "rejection": -20 * np.log10(abs(stopped["s21"]).max()),
    }


def transformer_figures(x: np.ndarray) -> Numbers:
    """A transformer's rms reflection in each half of its band, and its length."""
    squares = abs(transformer(x, np.linspace(0.5e9, 1.5e9, 40), 1e9, 10)["s11"]) ** 2
    return {"lower": squares[:20].mean() ** 0.5, "upper": squares[20:].mean() ** 0.5, "length": x[3:].sum()}


# The search was tuned on these problems.
TUNED = {
    "horn4": ScalarCase(
        horn, [(2, 4, 9), (2, 4, 8), (3, 8, 20), (3, 8, 20)],
        {"gain": (21.5, None), "efficiency": (0.6, None), "width_ratio": (0.95, 1.05),
         "depth": (None, 11), "depth_ratio": (0.99, 1.01)}, "gain",
    ),
    "patch5": ScalarCase(
        patch, [(25, 36, 50), (25, 42, 70), (0.5, 1.6, 5), (0, 8, 16), (2, 3, 4.5)],
        {"resonance": (2.44e9, 2.46e9), "resistance": (47, 53), "gain": (6.3, None),
         "efficiency": (0.85, None), "bandwidth": (0.022, None)}, "bandwidth",
    ),
    "amplifier6": ScalarCase(
        amplifier, [(10, 45, 75), (10, 70, 120), (0.5, 1, 2), (10, 45, 75), (10, 100, 160), (0.5, 1, 2)],
        {"gain": (13.2, None), "noise_figure": (None, 1.1), "input_match": (11, None),
         "output_match": (15, None)}, "gain",
    ),
    "yagi7": ScalarCase(
        yagi, [(0.46, 0.5, 0.54), (0.43, 0.47, 0.51), *[(0.38, 0.43, 0.47)] * 2, *[(0.1, 0.22, 0.4)] * 3],
        {"gain": (10.3, None), "front_to_back": (15, None), "resistance": (27, 33), "reactance": (-5, 5)},
        "gain",
    ),
}  # fmt: skip

# Nothing was tuned on these problems.
UNSEEN = {
    "spiral4": ScalarCase(
        spiral, [(150, 300, 450), (4, 12, 20), (1, 3, 8), (1.5, 3, 6)],
        {"inductance": (4.9, 5.1), "q": (7.6, None), "resonance": (6.7, None), "side": (None, 260)}, "q",
    ),
    "power6": ScalarCase(
        power_stage,
        [(-0.4, 0.1, 0.4), (0.3, 0.8, 2), (15, 24, 35), (20, 45, 100), (-0.6, 0, 0.6), (0, 0.1, 0.5)],
        {"power": (38, None), "gain": (16, None), "efficiency": (0.76, None), "peak_voltage": (None, 70)},
        "efficiency",
    ),
    "transformer6": ScalarCase(
        transformer_figures, [(1, 1.5, 10), (1, 3, 10), (1, 6, 10), *[(0.4, 0.9, 1.6)] * 3],
        {"lower": (None, 0.13), "upper": (None, 0.13), "length": (None, 2.9)}, "length", 0.06,
    ),
    "lowpass7": ScalarCase(
        lowpass_figures, [(1, x, 16) for x in (4.3, 9.7, 9.5, 11.4, 9.5, 9.7, 4.3)],
        {"match": (18, None), "rejection": (24, None)}, "match", 0.06,
    ),
    "array8": ScalarCase(
        array, [*[(0.1, 0.7, 1)] * 4, *[(0.4, 0.6, 0.9)] * 4],
        {"directivity": (11, None), "side_lobes": (23, None), "beamwidth": (None, 9)}, "side_lobes",
    ),
}  # fmt: skip
