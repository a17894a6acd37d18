"""Speed and accuracy of the ferrite filter solver.

    OPENBLAS_NUM_THREADS=1 python benchmarks/ferrite_filter.py

The comparison of metal loss with finite elements needs NGSolve (`pip install wavefit[benchmarks]`).
"""

import json
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from common import best_cpu_seconds, verdict

from wavefit.forward.core.batch import Batch, Request
from wavefit.forward.core.constants import C0
from wavefit.forward.core.spec import Array
from wavefit.forward.ferrite import Ferrite, FerriteFilter, FilterLayer
from wavefit.forward.ferrite.mode_matching import solve_fields
from wavefit.forward.ferrite.permeability import circular_permeabilities, plate_bias, unreliable_bands
from wavefit.forward.ferrite.perturbed_designs import PerturbedDesigns
from wavefit.forward.ferrite.section_modes import SineModes, graded_modes
from wavefit.forward.guide import Guide, skin_depth

REFERENCE = Path(__file__).resolve().parent.parent / "tests" / "data" / "ferrite.json"
CASES = {case["name"]: case for case in json.loads(REFERENCE.read_text(encoding="utf-8"))["cases"]}
WAVES = ("s11", "s21")
ACCURACY = 2e-4
SPEED_TARGET = 20


def from_case(case: dict[str, Any]) -> FerriteFilter:
    layers = []
    for row in case["layers"]:
        plate, names = row.get("ferrite"), ("ms", "linewidth", "internal_field")
        ferrite = plate and Ferrite(**{name: plate[f"{name}_kA_per_m"] * 1e3 for name in names})
        dielectric = {"eps_r": row["eps_r"], "tan_delta": row["tan_delta"]}
        layers.append(FilterLayer(thickness=row["thickness_mm"] * 1e-3, ferrite=ferrite, **dielectric))
    feed = Guide(a=case["feed_a_mm"] * 1e-3, b=case["b_mm"] * 1e-3)
    return FerriteFilter(feed=feed, section_width=case["section_a_mm"] * 1e-3, layers=tuple(layers))


def distance(first: dict[str, Array], second: dict[str, Array]) -> float:
    return max(float(np.abs(first[name] - second[name]).max()) for name in WAVES)


def against_plain_mode_matching() -> None:
    """Compare the solver's speed with plain mode matching in sines.

    Plain matching is given the fewest sines that reach the accuracy. The solver has to find and check its own
    order.
    """
    print(
        f"{'case':32} {'error':>8} {'estimate':>9} {'ms/point':>9} {'sines':>6} {'ms/point':>9} {'ratio':>6}"
    )
    totals, worst = np.zeros(2), 0.0
    for name, case in CASES.items():
        design, frequency = from_case(case), np.array(case["f_GHz"]) * 1e9
        exact = {wave: np.array(case[wave]) @ [1, 1j] for wave in WAVES}
        response = design.solve(frequency, WAVES)
        error = distance(response.values, exact)
        for count in np.round(20 * 1.12 ** np.arange(30)).astype(int):
            plain = partial(solve_fields, PerturbedDesigns(design), frequency, SineModes(count))
            if distance(plain().values, exact) <= ACCURACY:
                break
        times = np.array(
            [best_cpu_seconds(partial(design.solve, frequency, WAVES), 5), best_cpu_seconds(plain, 2)]
        )
        ours, theirs = 1e3 * times / len(frequency)
        totals, worst = totals + times, max(worst, error)
        print(
            f"{name:32} {error:8.1e} {response.error_estimate:9.1e} {ours:9.2f} {count:6} {theirs:9.1f} "
            f"{theirs / ours:6.1f}"
        )
    ratio = totals[1] / totals[0]
    print(f"Largest error {worst:.1e}, target {ACCURACY:.0e}: {verdict(worst <= ACCURACY)}")
    print(f"In all, {ratio:.0f} times faster, target {SPEED_TARGET}: {verdict(ratio >= SPEED_TARGET)}")


def search_models() -> None:
    """Print the error and the time of the coarse and the fine solves that a search uses."""
    case = CASES["two_resonator_design_high_bias"]
    design, frequency = from_case(case), np.linspace(9.4e9, 11.5e9, 11)
    paths = ["section_width", *(f"layers.{k}.thickness" for k in range(len(design.layers)))]
    paths += [f"layers.{k}.ferrite.internal_field" for k in design.plates]
    exact = design.replaced({"accuracy": 1e-6}).solve(frequency, WAVES).values
    print(f"\n11 layers, 11 frequencies, S and losses; derivatives by {len(paths)} fields")
    for fidelity in ("coarse", "fine"):
        plain, with_derivatives = (
            partial(
                design.solve_batch,
                Batch(design),
                Request(frequency, frozenset({*WAVES, "cooling_loss"}), wrt, None, fidelity),
            )
            for wrt in ((), tuple(paths))
        )
        print(
            f"{fidelity:7} error {distance(plain().row(0).values, exact):.1e}, "
            f"{1e3 * best_cpu_seconds(plain, 10):.1f} ms, "
            f"{1e3 * best_cpu_seconds(with_derivatives, 10):.1f} ms with derivatives"
        )


def hard_design(rng: np.random.Generator) -> FerriteFilter:
    """A random design that may have thin layers, touching plates, plates at the steps or no linewidth.

    Its steps in width may also be almost zero.
    """
    layers = []
    for _ in range(rng.integers(1, 8)):
        thickness = 10 ** rng.uniform(-4.7, -2.5)
        if rng.random() < 0.4:
            bias = {
                str(rng.choice(["internal_field", "applied_field"])): rng.uniform(0, rng.choice([3e4, 5e5]))
            }
            ferrite = Ferrite(ms=rng.uniform(3e4, 3e5), linewidth=rng.choice([0, 200, 2400, 2e4]), **bias)
            layers.append(FilterLayer(thickness=thickness, eps_r=rng.uniform(10, 16), ferrite=ferrite))
        else:
            eps_r, tan_delta = rng.choice([1, 2.1, 3.8, 10, 40]), rng.choice([0, 1e-3, 0.1])
            layers.append(FilterLayer(thickness=thickness, eps_r=eps_r, tan_delta=tan_delta))
    width = min(rng.uniform(4e-3, rng.choice([12e-3, 25e-3])), rng.choice([22.9e-3, 23e-3]))
    return FerriteFilter(feed=Guide(a=23e-3, b=10e-3), section_width=width, layers=tuple(layers))


def check_error_estimate(count: int = 500) -> None:
    """Compare the error estimate with the true error on hard designs.

    About half the frequencies lie just outside an unreliable band, where convergence is slowest.
    """
    rng, rows = np.random.default_rng(0), []
    while len(rows) < count:
        design, frequency = hard_design(rng), rng.uniform(6.7e9, 16e9)
        if (bands := unreliable_bands(design)) and rng.random() < 0.5:
            frequency = max(6.7e9, rng.choice([1.003 * bands[0].high, rng.uniform(0.8, 1) * bands[0].low]))
        response = design.solve([frequency], WAVES)
        if response.unreliable is None:
            exact = solve_fields(PerturbedDesigns(design), np.array([frequency]), graded_modes(130)).values
            rows.append((distance(response.values, exact), response.error_estimate))
    error, estimate = np.array(rows).T
    wrongly_converged = np.sum((error > ACCURACY) & (estimate <= ACCURACY))
    print(
        f"\n{count} hard designs against 130 modes: {np.sum(estimate > ACCURACY)} reported as not converged; "
        f"error over estimate: median {np.median(error / estimate):.2f}, "
        f"largest {np.max(error / estimate):.2f}"
    )
    print(f"Wrongly reported as converged: {wrongly_converged}, target 0: {verdict(not wrongly_converged)}")


def finite_element_mesh(design: FerriteFilter, lead: float) -> Any:
    """The mesh in millimetres, with x along the guide. Its regions are a feed, the layers and a feed."""
    from netgen.geom2d import SplineGeometry
    from ngsolve import Mesh

    inner, outer = 500 * design.section_width, 500 * design.feed.a
    faces = 1e3 * np.cumsum([0, *(layer.thickness for layer in design.layers)])
    geometry, regions = SplineGeometry(), len(faces) + 1
    below, above = ([geometry.AppendPoint(x, y, hpref=1) for x in faces] for y in (-inner, inner))
    for k in range(len(faces)):
        geometry.Append(["line", below[k], above[k]], leftdomain=k + 1, rightdomain=k + 2, bc="face")
        if k == 0:
            continue
        for ends in ((below[k - 1], below[k]), (above[k], above[k - 1])):
            geometry.Append(["line", *ends], leftdomain=k + 1, bc="metal")
            geometry.SetDomainMaxH(k + 1, 1.2)
    for side, region, port, first, last in (
        (-1, 1, "in", above[0], below[0]),
        (1, regions, "out", below[-1], above[-1]),
    ):
        step = faces[-1] if side > 0 else 0.0
        corners = [
            geometry.AppendPoint(step + side * x, side * y)
            for x, y in ((0, -outer), (lead, -outer), (lead, outer), (0, outer))
        ]
        outline = [first, *corners, last]
        for k in range(5):
            geometry.Append(["line", *outline[k : k + 2]], leftdomain=region, bc=port if k == 2 else "metal")
    for region in range(1, regions + 1):
        geometry.SetMaterial(region, f"region{region}")
    mesh = Mesh(geometry.GenerateMesh(maxh=6))
    mesh.RefineHP(6, 0.25)
    return mesh


def finite_elements(design: FerriteFilter, frequency: float) -> dict[str, Array]:
    """S and wall loss by elements of order 6, with a surface impedance on the side walls and the steps."""
    import ngsolve as ng

    def by_region(values: Array) -> Any:
        return ng.CF([complex(value) for value in values])

    lead, k = 90.0, 2e-3 * np.pi * frequency / C0
    mesh = finite_element_mesh(design, lead)
    recession = complex(500 * (1 - 1j) * skin_depth(np.array(frequency), design.at("feed.conductivity")))
    broad_walls, width = recession / (500 * design.feed.b), 1e3 * design.feed.a + 2 * recession
    mu = np.ones((2, len(design.layers) + 2), dtype=complex)
    for index in design.plates:
        mu[:, index + 1] = np.ravel(
            circular_permeabilities(plate_bias(Batch(design), index), np.array([frequency]))
        )
    plus, minus = 1 / (mu + broad_walls)
    eps = np.array([1, *(layer.eps_r * (1 - 1j * layer.tan_delta) for layer in design.layers), 1])
    gamma = 1j * (k**2 * (1 + broad_walls) - (np.pi / width) ** 2) ** 0.5
    admittance, mode = gamma / (1 + broad_walls), (2 / width) ** 0.5 * ng.cos(np.pi / width * ng.y)

    space = ng.H1(mesh, order=6, complex=True)
    u, v = space.TnT()
    du, dv = ng.grad(u), ng.grad(v)
    volume = by_region((plus + minus) / 2) * du * dv - k**2 * by_region(eps) * u * v
    volume += by_region(0.5j * (plus - minus)) * (dv[1] * du[0] - dv[0] * du[1])
    walls = admittance * u * v * ng.ds("in|out") + 1 / recession * u * v * ng.ds("metal")
    matrix = ng.BilinearForm(volume * ng.dx + walls).Assemble().mat
    field = ng.GridFunction(space)
    field.vec.data = (
        matrix.Inverse(inverse="umfpack")
        * ng.LinearForm(2 * admittance * mode * v * ng.ds("in")).Assemble().vec
    )

    s11, s21 = (
        (ng.Integrate(field * mode, mesh, ng.BND, order=14, definedon=mesh.Boundaries(port)) - (port == "in"))
        * np.exp(2 * gamma * lead)
        for port in ("in", "out")
    )
    gradient, heat = ng.grad(field), -(k**2) * by_region(eps.imag) * ng.Norm(field) ** 2
    for loss, turn in zip(-mu.imag * np.abs([plus, minus]) ** 2 / 2, (1j, -1j), strict=True):
        heat += by_region(loss) * ng.Norm(gradient[1] + turn * gradient[0]) ** 2
    in_layers = ng.Integrate(heat, mesh, order=14).real / admittance.imag * np.exp(2 * gamma.real * lead)
    return {"s11": s11, "s21": s21, "wall_loss": 1 - abs(s11) ** 2 - abs(s21) ** 2 - in_layers}


def copper_against_finite_elements() -> None:
    print("\nCopper walls against finite elements")
    for name, frequency in (
        ("dielectric_plate", 9.5e9),
        ("cooled_single_H80", 8.454e9),
        ("two_resonator_design_high_bias", 10.3e9),
    ):
        design = from_case(CASES[name]).replaced({"feed.conductivity": 5.8e7})
        ours, theirs = design.solve([frequency]).values, finite_elements(design, frequency)
        print(
            f"{name:32} wall loss {ours['wall_loss'][0]:.4e} against {theirs['wall_loss']:.4e}; "
            f"S differs by {distance(ours, theirs):.1e}"
        )


if __name__ == "__main__":
    against_plain_mode_matching()
    search_models()
    check_error_estimate()
    if find_spec("ngsolve"):
        copper_against_finite_elements()
