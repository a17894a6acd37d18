"""Opens the exported STEP files in FreeCAD and in NGSolve, each in a process of its own."""

import json
import math
import os
import shutil
import subprocess
from importlib.util import find_spec

import numpy as np
import pytest

from wavefit.forward import Diaphragm, Flange, Guide, Housing, Post, Strip, WaveguideObstacles
from wavefit.studies import Study, evaluate

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not find_spec("build123d"), reason="it needs the `step` extra"),
]
MM = 1e-3

# For each folder: what FreeCAD measures of the two files. The `sleeve` is the guide with 0.2 mm of its walls,
# so any of it that is neither air nor metal is a leak.
IN_FREECAD = """
import json, pathlib
from itertools import combinations
import FreeCAD, Part

found = {}
for folder in sorted(path.parent for path in pathlib.Path().glob("*/air.step")):
    pieces, airs = (Part.read(str(folder / name)).Solids for name in ("housing.step", "air.step"))
    air, everything = airs[0], [*airs, *pieces]
    box = air.optimalBoundingBox(False)
    corner = FreeCAD.Vector(box.XMin, box.YMin - 0.2, box.ZMin - 0.2)
    sleeve = Part.makeBox(box.XLength, box.YLength + 0.4, box.ZLength + 0.4, corner)
    outside = Part.makeCompound(pieces).optimalBoundingBox(False)
    for solid in everything:
        solid.check(True)
        sleeve = sleeve.cut(solid)
    surfaces = [face.Surface for piece in pieces for face in piece.Faces]
    bores = [s for s in surfaces if s.TypeId.endswith("Cylinder") and abs(s.Axis.x) > 0.5]
    found[folder.name] = {
        "airs": len(airs),
        "pieces": len(pieces),
        "valid": all(solid.isValid() and solid.isClosed() and solid.Volume > 0 for solid in everything),
        "volume": air.Volume,
        "overlap": max(one.common(other).Volume for one, other in combinations(everything, 2)),
        "leak": sleeve.Volume if sleeve.Solids else 0.0,
        "air_ends": [box.XMin, box.XMax],
        "metal_ends": [outside.XMin, outside.XMax],
        "bolt_holes": sorted([c.Center.y, c.Center.z, 2 * c.Radius] for c in bores),
    }
pathlib.Path("found.json").write_text(json.dumps(found))
"""


def fillet_area(radius, wing):
    """The metal that a cutter leaves in one corner, by integrating its height over the wall."""
    rise = min(wing, radius)
    reach = math.sqrt(rise * (2 * radius - rise))
    along = (np.arange(20000) + 0.5) * reach / 20000
    return float(np.mean(radius - np.sqrt(radius**2 - along**2))) * reach


def random_filter(kind, rng, a):
    """The obstacles of a filter in a guide `a` wide, and the area that their metal takes of its floor."""
    parts, area, gauge = [], 0.0, rng.uniform(0.005, 0.03) * a
    for z in np.cumsum(rng.uniform(0.65, 0.9, rng.integers(2, 6)) * a):
        if kind == "diaphragm":
            window, thickness, radius = rng.uniform([0.3, 0.03, 0.03], [0.8, 0.15, 0.15]) * a
            offset, radius = rng.uniform(-0.9, 0.9) * (a - window) / 2, radius * (rng.random() < 0.8)
            parts.append(
                Diaphragm(window=window, thickness=thickness, corner_radius=radius, offset=offset, z=z)
            )
            wings = (a - window) / 2 + offset, (a - window) / 2 - offset
            area += sum(thickness * wing + 2 * fillet_area(radius, wing) for wing in wings)
        elif kind == "post":
            parts.append(Post(diameter=rng.uniform(0.03, 0.3) * a, offset=rng.uniform(-0.3, 0.3) * a, z=z))
            area += math.pi * parts[-1].diameter ** 2 / 4
        else:
            parts.append(Strip(width=gauge, thickness=rng.uniform(0.05, 0.45) * a, z=z))
            area += gauge * parts[-1].thickness
    return parts, area


@pytest.mark.skipif(not shutil.which("freecadcmd"), reason="it needs Debian's freecad-python3")
@pytest.mark.parametrize(("seed", "kind"), [(0, "diaphragm"), (1, "post"), (2, "septum")])
def test_freecad_finds_valid_pieces_that_enclose_the_designs_air(seed, kind, reference, tmp_path):
    rng, expected = np.random.default_rng(seed), {}
    own = {"name": None, "guide": "WR-12", "side": 19.05, "x": 5.05, "y": 5.05, "hole": 2.9}
    for row in [*rng.choice(reference("flanges")["cases"], 3, replace=False), own]:
        guide = Guide(name=row["guide"])
        flange = row["name"] or Flange(**{key: row[key] * MM for key in ("side", "x", "y", "hole")})
        parts, area = random_filter(kind, rng, guide.a)
        lead = rng.uniform(18, 30) * MM
        study = Study(
            WaveguideObstacles(guide=guide, obstacles=parts), housing=Housing(flange=flange, lead=lead)
        )
        evaluate(study).export(tmp_path / row["guide"], ["housing", "air"])
        first, last = (part.diameter if kind == "post" else part.thickness for part in (parts[0], parts[-1]))
        ends = np.array([parts[0].z - first / 2 - lead, parts[-1].z + last / 2 + lead])
        y, z = guide.a / 2 / MM, guide.b / 2 / MM
        holes = [[y + i * row["x"], z + j * row["y"], row["hole"]] for i in (-1, 1) for j in (-1, 1)]
        expected[row["guide"]] = {
            "airs": 1,
            "pieces": {"diaphragm": 2, "post": 2 + len(parts), "septum": 3}[kind],
            "valid": True,
            "volume": pytest.approx((np.ptp(ends) * guide.a - area) * guide.b / MM**3, rel=1e-8),
            "overlap": pytest.approx(0, abs=1e-6),
            "leak": pytest.approx(0, abs=1e-6),
            "air_ends": pytest.approx(ends / MM, abs=1e-5),
            "metal_ends": pytest.approx(ends / MM, abs=1e-5),
            "bolt_holes": [pytest.approx(hole) for hole in sorted(2 * holes)],
        }
    (tmp_path / "measure.py").write_text(IN_FREECAD)
    # FreeCAD has a Python of its own, and keeps its settings in the home folder.
    environment = {"PATH": os.defpath, "HOME": str(tmp_path)}
    command = [shutil.which("freecadcmd"), "measure.py"]
    done = subprocess.run(
        command, cwd=tmp_path, env=environment, stdin=subprocess.DEVNULL, capture_output=True
    )
    assert (tmp_path / "found.json").exists(), done.stdout + done.stderr
    assert json.loads((tmp_path / "found.json").read_text()) == expected


# Solves curl curl E = k²E in air.step, in mm, with edge elements of two orders. Each port absorbs TE10, and
# port 1 also launches it. It knows nothing of the design but that file.
IN_NGSOLVE = """
import json, math, sys
import ngsolve as ng
from netgen.occ import OCCGeometry, X

shape = OCCGeometry("air.step").shape
shape.faces.name = "metal"
first, second = shape.faces.Min(X), shape.faces.Max(X)
first.name, second.name = "port1", "port2"
a, b = 2 * first.center.y, 2 * first.center.z
# The field is singular along the upright edges that stand clear of the side walls.
for edge in shape.edges:
    if abs(edge.center.z - b / 2) < 1e-6 and 1e-6 < edge.center.y < a - 1e-6:
        edge.hpref = 1
mesh = ng.Mesh(OCCGeometry(shape).GenerateMesh(maxh=a / 3, curvaturesafety=1))
mesh.RefineHP(2, factor=0.2)
mesh.Curve(4)
mode, found = ng.CF((0, 0, ng.sin(math.pi * ng.y / a))), {}
for order in (2, 3):
    space = ng.HCurl(mesh, order=order, dirichlet="metal", complex=True)
    u, v = space.TnT()
    found[order] = []
    for frequency in FREQUENCIES:
        k = 2 * math.pi * frequency / 299792458e3
        beta = math.sqrt(k**2 - (math.pi / a) ** 2)
        form = ng.BilinearForm(space, symmetric=True)
        form += (ng.curl(u) * ng.curl(v) - k**2 * u * v) * ng.dx
        form += 1j * beta * u.Trace() * v.Trace() * ng.ds("port1|port2")
        source = ng.LinearForm(2j * beta * mode * v.Trace() * ng.ds("port1")).Assemble()
        field = ng.GridFunction(space)
        field.vec.data = form.Assemble().mat.Inverse(space.FreeDofs(), inverse="sparsecholesky") * source.vec
        ports = (ng.ds(port, bonus_intorder=8) for port in ("port1", "port2"))
        waves = [2 / (a * b) * ng.Integrate(field * mode * port, mesh) for port in ports]
        found[order].append([[wave.real, wave.imag] for wave in (waves[0] - 1, waves[1])])
json.dump({"waves": list(found.values()), "ends": [first.center.x, second.center.x]}, open("found.json", "w"))
"""


@pytest.mark.skipif(not find_spec("ngsolve"), reason="it needs the package ngsolve")
def test_ngsolve_finds_our_response_in_the_air(spawn, tmp_path):
    parts = [
        Diaphragm(window=13 * MM, thickness=2 * MM, corner_radius=3 * MM, offset=1 * MM),
        Post(diameter=2.5 * MM, offset=-4 * MM, z=16 * MM),
    ]
    # The response does not depend on the guide's height, and a low guide needs fewer elements.
    device = WaveguideObstacles(guide=Guide(a=22.86 * MM, b=4 * MM), obstacles=parts)
    flange, frequency = Flange(side=41 * MM, x=15 * MM, y=16 * MM, hole=4 * MM), np.array([9e9, 10.3e9])
    evaluate(Study(device, housing=Housing(flange=flange, lead=30 * MM))).export(tmp_path, "air")
    (tmp_path / "solve.py").write_text(f"FREQUENCIES = {frequency.tolist()}\n{IN_NGSOLVE}")
    assert spawn("solve", cwd=tmp_path).wait() == 0
    found = json.loads((tmp_path / "found.json").read_text())
    coarse, fine = np.array(found["waves"]) @ [1, 1j]

    # Our reference planes are the outer obstacles' mid-planes, and NGSolve's are the flanges.
    before, behind = parts[0].z - found["ends"][0] * MM, found["ends"][1] * MM - parts[-1].z
    assert (before, behind) == pytest.approx((31 * MM, 31.25 * MM))
    response, beta = device.solve(frequency).values, device.guide.wavenumber(frequency)
    ours = np.column_stack([response["s11"], response["s21"]])
    ours *= np.exp(-1j * np.outer(beta, [2 * before, before + behind]))
    # The change between the orders is the lower one's error, and the higher one's is a fraction of that.
    change = np.abs(fine - coarse).max()
    assert change < 0.03 and np.abs(fine - ours).max() < change / 4
