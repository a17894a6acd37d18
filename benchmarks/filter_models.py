"""Models of coupled-resonator filters that stand in for a 3-D solver, with masks and rough starts.

The combline models are nodal circuits, and the waveguide filter is solved by mode matching. None is built on
a coupling matrix.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from wavefit.configs.combline_model import combline
from wavefit.forward.obstacles import Diaphragm, WaveguideObstacles

Waves = dict[str, np.ndarray]


@dataclass(frozen=True)
class FilterCase:
    """`variables` gives each one's minimum, rough value, maximum and the entry that it chiefly moves.

    A start differs from the rough value at random by up to the share `spread` of the range. The passband has
    20 dB of return loss, and each of `stops` is (lowest frequency, highest frequency, rejection in dB).
    """

    model: Callable[..., Waves]
    frequency: np.ndarray
    variables: dict[str, tuple[float, float, float, tuple[int, int]]]
    synthesize: dict[str, Any]
    passband: tuple[float, float]
    stops: list[tuple[float, float, float]]
    spread: float = 0.1

    def meets_mask(self, waves: Waves) -> bool:
        f = self.frequency
        bands = [("s11", *self.passband, 20), *(("s21", *stop) for stop in self.stops)]
        return all(abs(waves[s][(f >= a) & (f <= b)]).max() <= 10 ** (-db / 20) for s, a, b, db in bands)


def _combline_case(
    order: int,
    across: dict[str, tuple[float, float, float]],
    stops: list[tuple[float, float, float]],
    is_symmetric: bool = False,
    **synthesize: Any,
) -> FilterCase:
    """A filter for 1.98 to 2.02 GHz. Its rough design has all screws alike, and all gaps."""
    screws, gaps = ((order + 1) // 2, order // 2) if is_symmetric else (order, order - 1)
    variables = {f"screw_{i}": (1.0, 3.0, 5.0, (i, i)) for i in range(1, screws + 1)}
    variables |= {f"gap_{i}_{i + 1}": (4.0, 7.5, 12.0, (i, i + 1)) for i in range(1, gaps + 1)}
    variables["tap_1"] = (2.0, 3.4, 5.0, (0, 1))
    if not is_symmetric:
        variables[f"tap_{order}"] = (2.0, 3.4, 5.0, (order, order + 1))
    for name, sizes in across.items():
        variables[name] = (*sizes, tuple(int(number) for number in name.split("_")[1:]))
    model, sweep = partial(combline, order=order, is_symmetric=is_symmetric), np.linspace(1.88e9, 2.12e9, 241)
    return FilterCase(model, sweep, variables, {"order": order, **synthesize}, (1.98e9, 2.02e9), stops)


def irises(frequency: np.ndarray, **sizes: float) -> Waves:
    """Five cavities in WR-90 between plates 2 mm thick, the same from either end. Sizes are in mm."""
    windows, lengths = ([sizes[f"{part}_{i}"] / 1e3 for i in (1, 2, 3)] for part in ("window", "length"))
    planes = np.cumsum([0, *lengths, *lengths[1::-1]])
    plates = [
        Diaphragm(window=w, thickness=2e-3, z=z) for w, z in zip(windows + windows[::-1], planes, strict=True)
    ]
    device = WaveguideObstacles(guide="WR-90", obstacles=plates, accuracy=1e-3)
    return device.solve(frequency, ["s11", "s21"]).values


CASES = {
    "inline5": _combline_case(5, {}, [(1.9e9, 1.945e9, 35), (2.055e9, 2.1e9, 35)], zeros=0),
    "quadruplet6": _combline_case(
        6, {"probe_2_5": (0.5, 2.5, 4.5)}, [(1.9e9, 1.965e9, 35), (2.036e9, 2.1e9, 35)], True, zeros=2
    ),
    "irises5": FilterCase(
        irises, np.linspace(9.3e9, 10.8e9, 151),
        {"window_1": (8, 11.5, 15, (0, 1)), "window_2": (5, 7.5, 11, (1, 2)),
         "window_3": (5, 7.5, 11, (2, 3)), **{f"length_{i}": (17, 19.5, 22, (i, i)) for i in (1, 2, 3)}},
        {"order": 5, "zeros": 0}, (9.85e9, 10.15e9), [(9.3e9, 9.6e9, 35), (10.5e9, 10.8e9, 30)], 0.06,
    ),
    "inline8": _combline_case(8, {}, [(1.9e9, 1.96e9, 50), (2.04e9, 2.1e9, 50)], zeros=0),
    "triplet4": _combline_case(4, {"gap_1_3": (7, 11, 18)}, [(2.043e9, 2.06e9, 33)], zeros=1),
    "triplets6": _combline_case(
        6, {"gap_1_3": (7, 11, 18), "probe_4_6": (1, 4, 7)},
        [(1.9e9, 1.965e9, 35), (2.036e9, 2.1e9, 35)], zeros=2, topology="cascade",
    ),
}  # fmt: skip
