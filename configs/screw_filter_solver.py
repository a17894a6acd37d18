"""The solver of screw_filter.yaml: a four-cavity WR-90 filter with a tuning screw in each cavity, in NGSolve.

It reads inputs.json and writes filter.s2p. Lengths here are in mm. The filter is symmetric across the guide
and end to end, so only a quarter is meshed. That is solved twice, with its middle plane open (the even mode)
and shorted (the odd mode). The optional input `edge_layers` refines the mesh towards the edges of the
windows, which is more accurate but slower.
"""

import json
from pathlib import Path

import ngsolve as ng
import numpy as np
from netgen.occ import Box, Cylinder, OCCGeometry, X, Y, Z

WIDTH, HEIGHT, THICKNESS, SCREW_RADIUS = 22.86, 10.16, 2.0, 2.0
FEED = 16.0  # From the port to the first diaphragm's centre, far enough for higher modes to decay.
SWEEP = np.linspace(9.2e9, 10.8e9, 321)
KRYLOV_VECTORS = 12  # With this many, a single factorisation gives the whole sweep.


def quarter(w1: float, w2: float, w3: float, l1: float, l2: float, screw: float, edge_layers: int) -> ng.Mesh:
    """Mesh a quarter of the filter. The centre plane x = 0 is a magnetic wall: the natural boundary."""
    planes = FEED + np.array([0, l1, l1 + l2])
    air = Box((0, 0, 0), (WIDTH / 2, HEIGHT, planes[-1]))
    for window, z in zip((w1, w2, w3), planes, strict=True):
        air -= Box((window / 2, -1, z - THICKNESS / 2), (WIDTH, HEIGHT + 1, z + THICKNESS / 2))
    if screw:
        for z in (planes[1:] + planes[:-1]) / 2:
            air -= Cylinder((0, HEIGHT - screw, z), Y, r=SCREW_RADIUS, h=screw + 1)
    air.faces.name = "metal"
    air.faces.Min(X).name, air.faces.Min(Z).name, air.faces.Max(Z).name = "centre", "port", "middle"
    # The field is singular along the windows' edges.
    for edge in air.edges:
        if min(abs(edge.center.x - window / 2) for window in (w1, w2, w3)) < 1e-6:
            if not edge_layers:
                edge.maxh = 0.9
            elif abs(edge.center.y - HEIGHT / 2) < 1e-6:
                edge.hpref = 1
    mesh = ng.Mesh(OCCGeometry(air).GenerateMesh(maxh=6, curvaturesafety=1.5, grading=0.7))
    if edge_layers:
        mesh.RefineHP(edge_layers, factor=0.2)
    return mesh.Curve(2)


def reflection(mesh: ng.Mesh, shorted: str) -> np.ndarray:
    """S11 of the quarter over the sweep, where the faces named in `shorted` are electric walls.

    The port's normalised impedance is jβ·bᵀ(K − k²M)⁻¹b, where K and M are the stiffness and mass matrices
    and b is the TE10 mode. It is evaluated in a Krylov subspace built at the middle of the sweep.
    """
    space = ng.HCurl(mesh, order=3, dirichlet=shorted)
    u, v = space.TnT()
    k2 = (2 * np.pi * SWEEP / 299.792458e9) ** 2
    mass = ng.BilinearForm(u * v * ng.dx, symmetric=True).Assemble().mat
    shifted = ng.BilinearForm((ng.curl(u) * ng.curl(v) - k2.mean() * u * v) * ng.dx, symmetric=True)
    inverse = shifted.Assemble().mat.Inverse(space.FreeDofs(), inverse="sparsecholesky")
    mode = ng.CF((0, 2 * ng.cos(np.pi * ng.x / WIDTH) / np.sqrt(WIDTH * HEIGHT), 0))
    source = ng.LinearForm(mode * v.Trace() * ng.ds("port")).Assemble().vec

    def times(matrix: ng.BaseMatrix, vector: np.ndarray) -> np.ndarray:
        argument = source.CreateVector()
        argument.FV().NumPy()[:] = vector
        return np.array((matrix * argument).Evaluate())

    basis, load = np.empty((space.ndof, 0)), np.array(source)
    for _ in range(KRYLOV_VECTORS):
        basis = np.linalg.qr(np.column_stack([basis, times(inverse, load)]))[0]
        load = times(mass, basis[:, -1])
    a, m = (basis.T @ np.column_stack([times(each, b) for b in basis.T]) for each in (shifted.mat, mass))
    b = basis.T @ np.array(source)
    reactance = np.array([b @ np.linalg.solve(a - (k - k2.mean()) * m, b) for k in k2])
    impedance = 1j * np.sqrt(k2 - (np.pi / WIDTH) ** 2) * reactance
    return (impedance - 1) / (impedance + 1)


if __name__ == "__main__":
    inputs = json.loads(Path("inputs.json").read_text())
    lengths = (1e3 * inputs[name] for name in ("w1", "w2", "w3", "l1", "l2", "screw"))
    mesh = quarter(*lengths, inputs.get("edge_layers", 0))
    even, odd = reflection(mesh, "metal"), reflection(mesh, "metal|middle")
    s11, s21 = (even + odd) / 2, (even - odd) / 2
    columns = [part for wave in (s11, s21, s21, s11) for part in (wave.real, wave.imag)]
    np.savetxt("filter.s2p", np.column_stack([SWEEP, *columns]), header="# Hz S RI R 50", comments="")
