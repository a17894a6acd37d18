"""Speed of `waveguide_obstacles` against finite elements, and how its time grows with the obstacles' number.

Run `python benchmarks/obstacles.py`. It needs NGSolve: `pip install "wavefit[benchmarks]"`.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import itertools
from functools import partial

import ngsolve as ng
import numpy as np
from common import best_cpu_seconds, verdict
from obstacle_elements import fem_mesh
from scipy.interpolate import BarycentricInterpolator

from wavefit.forward import Batch, Guide, Request
from wavefit.forward.core.batch import Fidelity
from wavefit.forward.obstacles import Diaphragm, Post, Strip, WaveguideObstacles

GUIDE = Guide(a=23e-3, b=10e-3)
SWEEP = np.linspace(8.2e9, 12e9, 101)
ACCURACY = 1e-6
FEM_FREQUENCIES = 9
SPEED_TARGET = 25
GROWTH_TARGET = 1.25

SINGLES = {
    "post 1.5 mm": Post(diameter=1.5e-3),
    "strip 3 x 0.1 mm": Strip(width=3e-3, thickness=0.1e-3),
    "diaphragm 9 x 0.1 mm": Diaphragm(window=9e-3, thickness=0.1e-3),
}


def fem_scattering(
    device: WaveguideObstacles, k: np.ndarray, order: int, layers: int, lead: float = 2.0, modes: int = 5
) -> np.ndarray:
    """S at k = f/f_cutoff, from the impedance matrix of the ports' first modes."""
    space = ng.H1(fem_mesh(device, (lead, lead), order, layers), order=order, dirichlet="metal")
    u, v = space.TnT()
    stiffness = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx, symmetric=True).Assemble()
    mass = ng.BilinearForm(u * v * ng.dx, symmetric=True).Assemble()
    m = np.tile(np.arange(1, modes + 1), 2)
    loads = [
        ng.LinearForm(ng.sin(int(n) * ng.x) * v * ng.ds(f"port{i // modes}", bonus_intorder=8)).Assemble().vec
        for i, n in enumerate(m)
    ]
    system, field, result = stiffness.mat.CreateMatrix(), loads[0].CreateVector(), []
    for wavenumber in k.tolist():
        system.AsVector().data = stiffness.mat.AsVector() - wavenumber**2 * mass.mat.AsVector()
        inverse = system.Inverse(space.FreeDofs(), inverse="sparsecholesky")
        impedance = np.empty((len(m), len(m)))
        for row, load in enumerate(loads):
            field.data = inverse * load
            impedance[row] = [2 / np.pi * ng.InnerProduct(field, other) for other in loads]
        gamma = np.sqrt(m**2 - wavenumber**2 + 0j)
        s = 2 * np.linalg.solve(np.eye(len(m)) + impedance * gamma, impedance * gamma) - np.eye(len(m))
        result.append(s[::modes, ::modes] * np.exp(2 * gamma[0] * lead))
    return np.array(result)


def fem_sweep(device: WaveguideObstacles, order: int, layers: int) -> np.ndarray:
    """S11 and S21 over the sweep, interpolated in β between Chebyshev points."""
    beta = np.sqrt((SWEEP / device.guide.cutoff) ** 2 - 1)
    nodes = np.polynomial.chebyshev.chebpts1(FEM_FREQUENCIES) * np.ptp(beta) / 2 + (beta[0] + beta[-1]) / 2
    return BarycentricInterpolator(nodes, fem_scattering(device, np.hypot(1, nodes), order, layers)[:, 0])(
        beta
    )


_solves = itertools.count()


def uncached_copy(device: WaveguideObstacles) -> WaveguideObstacles:
    """A copy that differs by a rounding error, so that nothing in the solver's caches applies to it."""
    return device.replaced({"guide.a": device.guide.a * (1 + 1e-14 * next(_solves))})


def sweep(device: WaveguideObstacles) -> np.ndarray:
    values = uncached_copy(device).solve(SWEEP).values
    return np.stack([values["s11"], values["s21"]], axis=1)


def compare_with_fem(name: str, device: WaveguideObstacles) -> bool:
    """Compare speeds, giving the finite elements the quickest order and grading that reach the accuracy."""
    exact = sweep(device.replaced({"accuracy": 1e-10}))
    adequate = []
    for order, layers in itertools.product(
        range(4, 8), [0] if isinstance(device.obstacles[0], Post) else range(2, 6)
    ):
        error = np.abs(fem_sweep(device, order, layers) - exact).max()
        if error <= ACCURACY:
            adequate.append(
                (best_cpu_seconds(partial(fem_sweep, device, order, layers), 2), error, order, layers)
            )
    _, fem_error, order, layers = min(adequate)
    # The two are timed alternately, so that a busy machine slows both alike.
    rounds = [
        (
            best_cpu_seconds(partial(fem_sweep, device, order, layers), 1),
            best_cpu_seconds(partial(sweep, device), 5),
        )
        for _ in range(7)
    ]
    (fem_seconds, seconds), error = np.min(rounds, axis=0), np.abs(sweep(device) - exact).max()
    met = error <= ACCURACY and fem_seconds / seconds >= SPEED_TARGET
    print(
        f"{name:22} {seconds * 1e3:5.1f} ms, error {error:.0e} | FEM {fem_seconds * 1e3:4.0f} ms, "
        f"error {fem_error:.0e} (order {order}, {layers} layers) | {fem_seconds / seconds:.0f} times faster, "
        f"target {SPEED_TARGET}: {verdict(met)}"
    )
    return met


def obstacle_row(count: int, mixed: bool) -> WaveguideObstacles:
    """A row of posts, or of posts and diaphragms in turn. All differ, so that no solution is reused."""
    obstacles = [
        Diaphragm(window=(14 + 0.02 * n) * 1e-3, thickness=2e-3, z=12e-3 * n)
        if mixed and n % 2
        else Post(diameter=(1 + 0.02 * n) * 1e-3, offset=3e-3, z=12e-3 * n)
        for n in range(count)
    ]
    return WaveguideObstacles(guide=GUIDE, obstacles=obstacles, accuracy=ACCURACY)


def measure_growth(name: str, mixed: bool, fidelity: Fidelity) -> bool:
    counts, request = (5, 10, 20, 40), Request(SWEEP, frozenset({"s11", "s21"}), fidelity=fidelity)
    devices = [obstacle_row(count, mixed) for count in counts]

    def solve(device: WaveguideObstacles) -> None:
        design = uncached_copy(device)
        design.solve_batch(Batch(design), request)

    seconds = [best_cpu_seconds(partial(solve, device), 3) for device in devices]
    exponent = np.polyfit(np.log(counts), np.log(seconds), 1)[0]
    met = exponent <= GROWTH_TARGET
    times = ", ".join(f"{count}: {taken * 1e3:.0f} ms" for count, taken in zip(counts, seconds, strict=True))
    print(f"{name:38} {times} | count^{exponent:.2f}, target {GROWTH_TARGET}: {verdict(met)}")
    return met


if __name__ == "__main__":
    ng.SetNumThreads(1)
    results = [
        compare_with_fem(name, WaveguideObstacles(guide=GUIDE, obstacles=[obstacle], accuracy=ACCURACY))
        for name, obstacle in SINGLES.items()
    ]
    results.append(measure_growth("posts, to 1e-6", False, "verify"))
    results.append(measure_growth("posts and diaphragms, fixed orders", True, "coarse"))
    # A longer row has sharper resonances, so the same accuracy needs higher orders.
    results.append(measure_growth("posts and diaphragms, to 1e-6", True, "verify"))
    raise SystemExit(0 if all(results) else 1)
