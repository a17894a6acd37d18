"""Compares the capacitance of a monoblock's open end with three-dimensional electrostatics.

Run `python benchmarks/open_end.py [FIRST [COUNT]]` for the random blocks of the seeds FIRST and up. It needs
the `benchmarks` extra.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
from itertools import pairwise
from typing import Any

import numpy as np
from common import report, shield_outline
from scipy.linalg import eigh
from scipy.sparse import csr_matrix

from wavefit.forward import DeviceError, MonoblockFilter
from wavefit.forward.core.constants import EPS0
from wavefit.forward.monoblock.open_end import MODEL_ERROR


def _mesh(block: MonoblockFilter, order: int) -> Any:
    """The plane of the open end, in units of the block's height, with air round it to 8 diagonals."""
    import ngsolve
    from netgen.geom2d import SplineGeometry

    geometry, unit = SplineGeometry(), block.height
    outline, corner = shield_outline(block, unit), complex(block.width, block.height) / unit
    nodes = [geometry.AppendPoint(z.real, z.imag, maxh=0.02 if is_edge else 0.2) for z, _, is_edge in outline]
    for ends, (_, name, _) in zip(pairwise([*nodes, nodes[0]]), outline, strict=True):
        geometry.Append(["line", *ends], leftdomain=1, rightdomain=2, bc=name, maxh=0.25)
    geometry.AddCircle((corner.real / 2, 0.5), 8 * abs(corner), leftdomain=2, rightdomain=0)
    for k, part in enumerate(block.circles().values()):
        centre, radius = (part.x / unit, part.y / unit), part.radius / unit
        geometry.AddCircle(centre, radius, leftdomain=k + 3, rightdomain=1, bc=f"rim{k}", maxh=0.7 * radius)
        geometry.SetMaterial(k + 3, f"part{k}")
    mesh = ngsolve.Mesh(geometry.GenerateMesh(grading=0.7))
    mesh.Curve(order)
    return mesh


def finite_element_end(block: MonoblockFilter, order: int = 3) -> Any:
    """The open end's excess capacitance matrix in F, with solid conductors and air all round the block.

    The field is expanded in finite elements across the block, and is exact along it: on either side of the
    face, each eigenfunction of the cross-section decays as exp(−√λ·|z|). The face's potential is the one that
    minimises the energy of both sides together.
    """
    import ngsolve

    mesh, count = _mesh(block, order), len(block.conductors)
    space = ngsolve.H1(mesh, order=order)
    u, v = space.TnT()

    def matrices(eps: Any) -> list[Any]:
        forms = (eps * ngsolve.grad(u) * ngsolve.grad(v), eps * u * v)
        assembled = [ngsolve.BilinearForm(form * ngsolve.dx).Assemble() for form in forms]
        return [csr_matrix(form.mat.CSR()).toarray() for form in assembled]

    def energy(stiffness: Any, mass: Any) -> Any:
        squares, shapes = eigh(stiffness, mass)
        weighted = mass @ shapes
        return weighted * np.sqrt(np.abs(squares)) @ weighted.T

    rods = [np.array(list(space.GetDofs(mesh.Materials(f"part{k}")))) for k in range(count)]
    free = ~np.any([*rods, list(space.GetDofs(mesh.Boundaries("shield")))], axis=0)
    # The basis is hierarchical, so a constant has only vertex terms.
    potential = (np.array(rods) & (np.arange(space.ndof) < mesh.nv)).T.astype(float)
    filling = [block.eps_r, 1, *[1] * count, *(hole.eps_r for hole in block.holes)]
    stiffness, mass = matrices(ngsolve.CoefficientFunction(filling))
    inner = np.ix_(free, free)
    potential[free] = -np.linalg.solve(stiffness[inner], stiffness[free] @ potential)
    above, below = energy(*matrices(1)), energy(stiffness[inner], mass[inner])
    flux = above[free] @ potential
    relaxation = flux.T @ np.linalg.solve(above[inner] + below, flux)
    return EPS0 * block.height * (potential.T @ above @ potential - relaxation)


def random_block(rng: np.random.Generator) -> MonoblockFilter:
    """An uneven block of two or three conductors. One in three has a slot."""
    height = 4e-3
    while True:
        count, eps = int(rng.integers(2, 4)), float(np.exp(rng.uniform(np.log(6), np.log(90))))
        edges = np.cumsum(height * rng.uniform(0.55, 1.3, count + 1))
        middles = (edges + np.append(0, edges[:-1])) / 2

        def circle(x: float, largest: float) -> dict[str, float]:
            return {
                "x": x,
                "y": height * rng.uniform(0.38, 0.62),
                "radius": height * rng.uniform(0.06, largest),
            }

        slot = {"wall": "top", "center": middles[1], "width": height * rng.uniform(0.1, 0.8)}
        block = MonoblockFilter(
            width=edges[-1],
            height=height,
            eps_r=eps,
            clearance=0.03 * height,
            length=2 * height,
            conductors=[circle(x, 0.2) for x in edges[:-1]],
            holes=[circle(x, 0.42) for x in middles if rng.random() < 0.75],
            slots=[slot] if rng.random() < 1 / 3 else [],
            taps=[{"conductor": k, "height": 0.35 * height} for k in (0, count - 1)],
        )
        try:
            block.check_geometry()
        except DeviceError:
            continue
        return block


def against_finite_elements(first: int = 100, count: int = 6) -> None:
    """The model's two constants were fitted to the seeds 0 to 23, so these start above them."""
    for seed in range(first, first + count):
        block = random_block(np.random.default_rng(seed))
        ours = block.solve(measures=["end_capacitance"]).values["end_capacitance"]
        # The eigenvalues are the extreme ratios of the two energies, over all voltages.
        error = np.abs(eigh(ours, finite_element_end(block), eigvals_only=True) - 1).max()
        parts = f"{len(block.conductors)} conductors, {len(block.holes)} holes, {len(block.slots)} slots"
        report(f"eps_r {block.eps_r:.0f}, {parts}: {error:.1%}", f"{MODEL_ERROR:.0%}", error < MODEL_ERROR)


if __name__ == "__main__":
    against_finite_elements(*map(int, sys.argv[1:]))
