"""Random masks that are known to be feasible, for the benchmark in `line_filters`.

Each mask is drawn around the response of a random filter, which is tuned here without the help of
`synthesize`.
"""

from typing import Any

import numpy as np
from scipy.optimize import least_squares

from wavefit.forward import Batch, DeviceError, Request
from wavefit.forward.coaxial import CoaxialLine
from wavefit.forward.core.constants import C0
from wavefit.forward.microstrip import MicrostripLine
from wavefit.forward.monoblock import MonoblockFilter
from wavefit.objectives.synthesis.mask import chebyshev_values

# A mask asks for this many dB less return loss and rejection than its design has.
SLACK = 1.0

Study = dict[str, Any]


def _solve(design: Any, frequency: Any, wrt: tuple[str, ...] = ()) -> Any:
    request = Request(frequency, frozenset({"s11", "s21"}), wrt, fidelity="coarse")
    return design.solve_batch(Batch(design), request).row(0)


def _limits(design: Any, passband: Any, stops: Any) -> list[Study] | None:
    """Goals that the design meets by SLACK, or None if its return loss or rejection is not that of a usual
    filter.
    """
    goals = []
    for name, wave, band in (
        ("return_loss", "s11", passband),
        *(("insertion_loss", "s21", s) for s in stops),
    ):
        level = -20 * np.log10(np.abs(design.solve(np.linspace(*band, 201), [wave]).values[wave]).max())
        if not 13 < level < (32 if wave == "s11" else 90):
            return None
        edges = [f"{edge:.8g} Hz" for edge in band]
        goals.append({"require": name, "band": edges, "at_least": f"{level - SLACK:.2f} dB"})
    return goals


def _tune(build: Any, start: Any, frequency: Any, ripple: float, shape: Any) -> Any:
    """Fits the arguments of `build` by least squares, so that Im(S11/S21) follows ±ripple·shape. Returns the
    design.

    S11/S21 of a symmetric lossless filter is purely imaginary.
    """

    def ratio(values: Any) -> Any:
        s = _solve(build(np.exp(values)), frequency).values
        return (s["s11"] / s["s21"]).imag

    sign = np.sign(ratio(np.log(start)) @ shape)

    def errors(values: Any) -> Any:
        try:
            return np.append(ratio(values) - sign * ripple * shape, 0.02 * (values - np.log(start)))
        except DeviceError:
            return np.full(len(shape) + len(start), 1e6)

    return build(np.exp(least_squares(errors, np.log(start), diff_step=1e-6, x_scale=0.1, max_nfev=30).x))


def random_lowpass_mask(rng: np.random.Generator, kind: str) -> tuple[Study, int]:
    """Returns a low-pass study for this kind of line, and the order of a design that meets it."""
    while True:
        order, first, cutoff = (
            int(rng.choice([3, 5, 7, 9, 11, 13])),
            rng.integers(2),
            10 ** rng.uniform(8.7, 9.8),
        )
        device: Study = {"conductivity": 4e7} if rng.random() < 0.4 else {}
        if kind == "coaxial_line":
            outer = rng.uniform(0.03, 0.09) * C0 / cutoff
            device["outer_diameter"] = outer
            low = {
                "inner_diameter": outer * rng.uniform(0.75, 0.93),
                "eps_r": float(rng.choice([1, 2.05, 2.55])),
            }
            pair = [low, {"inner_diameter": outer * rng.uniform(0.06, 0.2)}]
        else:
            height = rng.uniform(0.002, 0.012) * C0 / cutoff
            device["substrate"] = {
                "height": height,
                "eps_r": rng.uniform(2.2, 10),
                "tan_delta": rng.uniform(0, 0.004),
            }
            pair = [{"width": height * rng.uniform(6, 10)}, {"width": height * rng.uniform(0.1, 0.25)}]
        line: Any = CoaxialLine if kind == "coaxial_line" else MicrostripLine
        pattern, columns = (
            (first + np.arange(order)) % 2,
            np.minimum(np.arange(order), np.arange(order)[::-1]),
        )
        feeds = {"feeds": True} if kind == "microstrip_line" else {}
        plain = line(**device, **feeds, sections=[pair[level] | {"length": 1.0} for level in pattern])

        def build(lengths: Any, plain: Any = plain, columns: Any = columns) -> Any:
            return plain.replaced({f"sections.{k}.length": float(lengths[p]) for k, p in enumerate(columns)})

        ripple, levels = 10 ** (-rng.uniform(17, 28) / 20), plain.impedances() / 50
        sines = chebyshev_values(order, ripple)[1:-1] / np.maximum(levels, 1 / levels)
        if sines.max() > 0.9:
            continue
        start = (0.85 * np.arcsin(sines) * C0 / (2 * np.pi * cutoff * plain.indices()))[: order // 2 + 1]
        angles = np.linspace(0, np.pi / 2, 3 * order)[-2::-1]
        shape = np.cos(order * np.arccos(np.sin(0.5 * np.cos(angles)) / np.sin(0.5) * (1 - 1e-12)))
        design = _tune(build, start, cutoff * np.cos(angles), ripple, shape)
        stop = cutoff * rng.uniform(1.2, 2) * np.array([1, rng.uniform(1.2, 2.2)])
        if goals := _limits(design, (0.01 * cutoff, cutoff), [stop]):
            request = dict(zip(("low", "high"), pair, strict=True))
            return {
                "device": _in_units({"kind": kind, **device, "synthesize": request}),
                "goals": goals,
            }, order


def random_block_mask(rng: np.random.Generator) -> tuple[Study, int]:
    """Returns a monoblock study, and the order of a design that meets it."""
    while True:
        order, centre, width = int(rng.integers(2, 7)), 10 ** rng.uniform(8.8, 9.5), rng.uniform(0.008, 0.07)
        eps = rng.uniform(20, 90)
        quarter = C0 / (4 * centre * np.sqrt(eps))
        height = quarter * rng.uniform(0.3, 0.6)
        rod = height * rng.uniform(0.08, 0.17)
        device = {"height": height, "eps_r": eps, "clearance": 0.04 * height}
        device |= {"conductivity": 5e7, "tan_delta": 1e-4} if rng.random() < 0.3 else {}
        count, pitch, margin = order // 2, height * rng.uniform(0.8, 1.1), height * rng.uniform(0.7, 0.9)

        def build(values: Any, fixed: Any = (order, count, pitch, margin, rod, device)) -> Any:
            """`values` are the length, the taps' height, the holes' radii and the inner pitches' ratios."""
            order, count, pitch, margin, rod, device = fixed
            mirrored = np.minimum(np.arange(order + 1), np.arange(order + 1)[::-1])
            pitches = pitch * np.append(1, values[count + 3 :])[mirrored[1:-1] - 1]
            xs, y = margin + np.append(0, np.cumsum(pitches)), device["height"] / 2
            centres = [0.42 * margin, *(xs[1:] + xs[:-1]) / 2, xs[-1] + 0.58 * margin]
            block = MonoblockFilter(
                **device,
                # The masks do not depend on the model of the open end, which the synthesis must allow for.
                open_end="ideal",
                width=xs[-1] + margin,
                length=values[0],
                conductors=[{"x": x, "y": y, "radius": rod} for x in xs],
                holes=[
                    {"x": x, "y": y, "radius": values[2 + k]} for x, k in zip(centres, mirrored, strict=True)
                ],
                taps=[{"conductor": k, "height": values[1]} for k in (0, order - 1)],
            )
            block.check_geometry()
            return block

        hole = height * 0.14 * np.sqrt(width / 0.032) * (pitch / height / 0.875) ** 1.5
        start = np.array([quarter, quarter * np.sqrt(width), *[hole] * (count + 1), *[1.0] * (count - 1)])
        angles = np.linspace(np.pi, 0, 3 * order + 1)
        try:
            start[:2] *= np.sqrt(eps / build(start).solve(measures=["eps_eff"]).values["eps_eff"].mean())
            frequency = centre * (1 + width / 2 * np.cos(angles))
            design = _tune(build, start, frequency, 10 ** (-rng.uniform(15, 25) / 20), np.cos(order * angles))
        except DeviceError:
            continue
        near = width / 2 * rng.uniform(2, 6, 2)
        stops = centre * np.array([[0.9 - near[0], 1 - near[0]], [1 + near[1], 1.1 + near[1]]])
        if goals := _limits(design, frequency[[0, -1]], stops):
            request = {"kind": "monoblock_filter", **device, "synthesize": {"conductor_radius": rod}}
            return {"device": _in_units(request), "goals": goals}, order


def _in_units(fields: Study) -> Study:
    """The fields with each number in SI written as text with its unit."""
    units = {"conductivity": "S/m", "eps_r": "", "tan_delta": ""}
    written = dict(fields)
    for key, value in fields.items():
        if isinstance(value, dict):
            written[key] = _in_units(value)
        elif key != "kind":
            written[key] = f"{value:.9g} {units.get(key, 'm')}".strip()
    return written
