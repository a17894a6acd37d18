"""The shielded line against atlc and against finite elements, and the cost of a large block.

Run `python benchmarks/shielded_line.py`. It skips the parts whose program (atlc, NGSolve) is not installed.
"""

import json
import os
import re
import shutil
import subprocess
import tempfile
import tracemalloc
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path

import numpy as np
from common import best_cpu_seconds, shield_outline, verdict
from PIL import Image
from threadpoolctl import threadpool_limits

from wavefit.forward.core.constants import EPS0
from wavefit.forward.shielded import Conductor, Hole, ShieldedLine, Slot

MM = 1e-3
PIXELS_PER_MM = 20
SPEED_TARGET = 500
REFERENCE = Path(__file__).resolve().parent.parent / "tests" / "data" / "lines.json"
# For each measure: its name in wavefit, in atlc's output and in the reference file.
PAIR_MEASURES = [
    ("eps_even", "Er_even", "eps_even"),
    ("eps_odd", "Er_odd", "eps_odd"),
    ("z_even", "Zeven", "z_even_ohm"),
    ("z_odd", "Zodd", "z_odd_ohm"),
]


def run_atlc(line: ShieldedLine) -> tuple[dict[str, float], float]:
    """atlc's figures for a pair with air holes, and the seconds it took."""
    pixel = MM / PIXELS_PER_MM
    x, y = ((np.arange(round(side / pixel)) + 0.5) * pixel for side in (line.width, line.height))
    picture = np.full((len(y) + 2, len(x) + 2, 3), (0, 255, 0), dtype=np.uint8)
    inside = picture[1:-1, 1:-1]
    inside[:] = (0x12, 0x34, 0x56)
    colours = [(255, 0, 0), (0, 0, 255)] + [(255, 255, 255)] * len(line.holes)
    for part, colour in zip(line.circles().values(), colours, strict=True):
        inside[np.hypot(x - part.x, y[:, None] - part.y) <= part.radius] = colour
    with tempfile.TemporaryDirectory() as folder:
        Image.fromarray(picture).save(Path(folder) / "line.bmp")
        command = ["atlc", "-s", "-S", "-d", f"123456={line.eps_r}", "line.bmp"]
        start = os.times()
        printed = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
        end = os.times()
        seconds = end.children_user + end.children_system - start.children_user - start.children_system
    return {name: float(value) for name, value in re.findall(r"(\w+)=\s*(\d+\.\d+)", printed)}, seconds


def against_atlc() -> None:
    line = ShieldedLine(
        width=20 * MM,
        height=10 * MM,
        eps_r=100,
        conductors=[Conductor(x=x * MM, y=5 * MM, radius=MM) for x in (5, 15)],
        holes=[Hole(x=10 * MM, y=5 * MM, radius=MM)],
    )
    cases = json.loads(REFERENCE.read_text(encoding="utf-8"))["cases"]
    exact = next(case["expected"] for case in cases if case["name"] == "pair_hole_centre")
    names = [ours for ours, _, _ in PAIR_MEASURES]
    values = line.solve(measures=names).values
    seconds = best_cpu_seconds(lambda: line.solve(measures=names), 50)
    error = max(abs(values[ours] / exact[key] - 1) for ours, _, key in PAIR_MEASURES)
    print("Two conductors and a hole; worst error of the even and odd permittivities and impedances")
    print(f"  wavefit, with its error estimate: {seconds * 1e3:.2f} ms, error {error:.1e}")
    if not shutil.which("atlc"):
        print("  atlc is not installed: the speed target is not checked")
        return
    figures, atlc_seconds = min((run_atlc(line) for _ in range(3)), key=lambda run: run[1])
    atlc_error = max(abs(figures[theirs] / exact[key] - 1) for _, theirs, key in PAIR_MEASURES)
    print(f"  atlc at {PIXELS_PER_MM} pixels per mm: {atlc_seconds:.2f} s, error {atlc_error:.1e}")
    ratio = atlc_seconds / seconds
    met = ratio >= SPEED_TARGET and error <= 1e-6
    print(f"  {ratio:.0f} times faster; target {SPEED_TARGET} times at 1e-6: {verdict(met)}")


def large_block() -> None:
    line = ShieldedLine(
        width=162 * MM,
        height=10 * MM,
        eps_r=37,
        conductors=[Conductor(x=(5 + 8 * k) * MM, y=5 * MM, radius=1.5 * MM) for k in range(20)],
        holes=[Hole(x=(9 + 8 * k) * MM, y=5 * MM, radius=1.2 * MM) for k in range(19)],
    )
    paths = [f"{name}.{field}" for name in line.circles() for field in ("x", "y", "radius")]
    print("20 conductors and 19 holes, with the error estimate")
    for title, call in {
        "every measure": line.solve,
        f"coupling and its {len(paths)} derivatives": lambda: line.solve(measures=["coupling"], wrt=paths),
    }.items():
        seconds = best_cpu_seconds(call, 3)
        tracemalloc.start()
        estimate = call().error_estimate
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"  {title}: {seconds:.2f} s, {peak / 1e6:.0f} MB of arrays, error estimate {estimate:.1e}")


def finite_element_capacitance(line: ShieldedLine) -> np.ndarray:
    """The capacitance matrix in F/m. The air outside ends at a circle 10,000 times the shield's size.

    That circle is insulating.
    """
    import ngsolve
    from netgen.geom2d import SplineGeometry

    geometry = SplineGeometry()
    outline, corner = shield_outline(line, MM), complex(line.width, line.height) / MM
    nodes = [geometry.AppendPoint(point.real, point.imag, hpref=1) for point, _, _ in outline]
    for ends, (_, name, _) in zip(pairwise([*nodes, nodes[0]]), outline, strict=True):
        geometry.Append(["line", *ends], leftdomain=1, rightdomain=2, bc=name, maxh=0.4)
    geometry.AddCircle((0, 0), 1e4 * abs(corner), leftdomain=2, rightdomain=0)
    for k, part in enumerate(line.circles().values()):
        domain = k - len(line.conductors) + 3 if isinstance(part, Hole) else 0
        centre, radius = (part.x / MM, part.y / MM), part.radius / MM
        geometry.AddCircle(centre, radius, leftdomain=domain, rightdomain=1, bc=f"part{k}", maxh=radius / 8)
    mesh = ngsolve.Mesh(geometry.GenerateMesh(grading=0.4))
    mesh.RefineHP(10, factor=0.2)
    mesh.Curve(7)

    live = [f"part{k}" for k in range(len(line.conductors))]
    space = ngsolve.H1(mesh, order=7, dirichlet="|".join(["shield", *live]))
    u, v = space.TnT()
    eps = ngsolve.CoefficientFunction([line.eps_r, 1, *(hole.eps_r for hole in line.holes)])
    stiffness = ngsolve.BilinearForm(eps * ngsolve.grad(u) * ngsolve.grad(v) * ngsolve.dx).Assemble().mat
    inverse = stiffness.Inverse(space.FreeDofs(), inverse="sparsecholesky")
    fields = [ngsolve.GridFunction(space) for _ in live]
    for field, name in zip(fields, live, strict=True):
        field.Set(1, definedon=mesh.Boundaries(name))
        field.vec.data -= inverse * (stiffness * field.vec).Evaluate()
    return EPS0 * np.array(
        [[a.vec.InnerProduct((stiffness * b.vec).Evaluate()) for a in fields] for b in fields]
    )


def against_finite_elements() -> None:
    if not find_spec("ngsolve"):
        print("NGSolve is not installed: the slotted shields are not compared")
        return
    parts = {
        "conductors": [
            Conductor(x=3 * MM, y=4 * MM, radius=MM),
            Conductor(x=7 * MM, y=8.47 * MM, radius=1.5 * MM),
        ],
        "holes": [Hole(x=6.06 * MM, y=4 * MM, radius=2 * MM, eps_r=9.8)],
    }
    slots = [("top", 6, 5), ("left", 4, 6), ("right", 6, 3), ("bottom", 2.5, 3), ("bottom", 7, 4)]
    print("Five slots on four walls and gaps of 2 to 3%; capacitance against finite elements")
    for width, height in ((10, 10), (80, 10), (10, 80)):
        line = ShieldedLine(
            width=width * MM,
            height=height * MM,
            eps_r=2.1,
            slots=[Slot(wall=wall, center=center * MM, width=size * MM) for wall, center, size in slots],
            **parts,
        )
        ours, theirs = line.solve().values["capacitance"], finite_element_capacitance(line)
        error = np.abs((ours - theirs) / np.sqrt(np.outer(ours.diagonal(), ours.diagonal()))).max()
        print(f"  {width} x {height} mm: difference {error:.1e}; target 1e-6: {verdict(error <= 1e-6)}")


if __name__ == "__main__":
    with threadpool_limits(1):
        against_atlc()
        large_block()
        against_finite_elements()
