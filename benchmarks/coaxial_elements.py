"""An independent check of `coaxial_line`: a lossless line solved by finite elements for u = r·H_φ."""

import ngsolve as ng
import numpy as np
from netgen import occ

from wavefit.forward.coaxial import CoaxialLine
from wavefit.forward.core.constants import C0
from wavefit.forward.core.spec import Complexes, Floats

# The length of the ports' lines, in outer radii. The steps' evanescent fields decay within it.
LEAD = 2.5


def fem_scattering(line: CoaxialLine, frequency: Floats, order: int, layers: int) -> Complexes:
    """S11 and S21 as columns, with `layers` of graded elements at every edge."""
    unit = line.outer_diameter / 2
    inner = line.diameters() / line.outer_diameter
    ends = np.array([-LEAD * unit, *line.faces(), line.faces()[-1] + LEAD * unit]) / unit
    faces = []
    for index, (radius, near, far) in enumerate(zip(inner, ends, ends[1:], strict=False)):
        faces.append(occ.MoveTo(near, radius).Rectangle(far - near, 1 - radius).Face())
        faces[-1].name = f"region{index}"
    whole = occ.Glue(faces)
    whole.edges.Min(occ.X).name, whole.edges.Max(occ.X).name = "port0", "port1"
    edges = np.column_stack([ends[1:-1], np.maximum(inner[1:], inner[:-1])])
    for vertex in whole.vertices:
        if np.hypot(*(edges - [vertex.p[0], vertex.p[1]]).T).min() < 1e-9:
            vertex.hpref = 1
    mesh = ng.Mesh(occ.OCCGeometry(whole, dim=2).GenerateMesh(maxh=0.5))
    mesh.RefineHP(layers, 0.2)
    eps = mesh.MaterialCF({f"region{k + 1}": each.eps_r for k, each in enumerate(line.sections)}, default=1)

    space = ng.H1(mesh, order=order, complex=True)
    u, v = space.TnT()
    stiffness, mass, ports = (
        ng.BilinearForm(form + 1e-300 * u * v * ng.dx, symmetric=True).Assemble().mat
        for form in (
            ng.grad(u) * ng.grad(v) / (eps * ng.y) * ng.dx(bonus_intorder=3),
            u * v / ng.y * ng.dx(bonus_intorder=3),
            u * v / ng.y * ng.ds("port0|port1", bonus_intorder=3),
        )
    )
    means = [ng.LinearForm(v / ng.y * ng.ds(f"port{k}", bonus_intorder=3)).Assemble().vec for k in (0, 1)]
    matrix, field, inverse, rows = stiffness.CreateMatrix(), means[0].CreateVector(), None, []
    for k in (2 * np.pi * frequency * unit / C0).tolist():
        matrix.AsVector().data = stiffness.AsVector() - k * k * mass.AsVector() + 1j * k * ports.AsVector()
        if inverse is None:
            inverse = matrix.Inverse(inverse="sparsecholesky")
        else:
            inverse.Update()
        field.data = inverse * means[0]
        currents = [2j * k * (mean.FV().NumPy() @ field.FV().NumPy()) / -np.log(inner[0]) for mean in means]
        rows.append(np.array([1 - currents[0], currents[1]]) * np.exp(2j * k * LEAD))
    return np.array(rows)
