"""A finite-element model of `waveguide_obstacles`, which shares no numerical code with the solver.

Lengths are in units of a/π, so that the guide is π wide.
"""

import ngsolve as ng
import numpy as np
from netgen import occ

from wavefit.forward.guide import skin_depth
from wavefit.forward.obstacles import Diaphragm, Post, Slab, Strip, WaveguideObstacles


def box(left: float, right: float, near: float, far: float) -> occ.Face:
    return occ.MoveTo(left, near).Rectangle(right - left, far - near).Face()


def milled_corners(edges: tuple[float, float], faces: tuple[float, float], radius: float) -> list[occ.Face]:
    """The metal that a round cutter leaves in each corner between a side wall and a face of a diaphragm."""
    corners = []
    for wall, inward, wing in ((0.0, 1, edges[0]), (np.pi, -1, np.pi - edges[1])):
        width = min(wing, radius)
        reach = np.sqrt(max(radius**2 - (radius - width) ** 2, 0))
        if width <= 1e-9:
            continue
        for face, away in zip(faces, (-1, 1), strict=True):
            angle = np.arctan2(reach, radius - width) / 2
            middle = (
                wall + inward * radius * (1 - np.cos(angle)),
                face + away * (reach - radius * np.sin(angle)),
            )
            tip, joint = (wall, face + away * reach), (wall + inward * width, face)
            behind = [(wall - inward, face), (wall - inward, tip[1])]
            points = [occ.Pnt(*point, 0) for point in (tip, middle, joint, *behind)]
            lines = [occ.Segment(points[n], points[(n + 1) % 5]) for n in (2, 3, 4)]
            corners.append(occ.Face(occ.Wire([occ.ArcOfCircle(*points[:3]), *lines])))
    return corners


def fem_mesh(device: WaveguideObstacles, leads: tuple[float, float], order: int, layers: int) -> ng.Mesh:
    """Mesh the guide without its metal, with `layers` of geometric grading at the metal's corners.

    The region of a slab is named by its index, such as "slab2".
    """
    scale = np.pi / device.guide.a
    planes = [scale * obstacle.z for obstacle in device.obstacles]
    air = box(0, np.pi, min(planes) - leads[0], max(planes) + leads[1])
    slabs = []
    for index, (obstacle, z) in enumerate(zip(device.obstacles, planes, strict=True)):
        depth = scale * getattr(obstacle, obstacle.along)
        faces = z - depth / 2, z + depth / 2
        if isinstance(obstacle, Slab):
            slabs.append(box(0, np.pi, *faces))
            air -= box(-1, 4, *faces)
            slabs[-1].name = f"slab{index}"
            continue
        x, half = np.pi / 2 + scale * obstacle.offset, scale * getattr(obstacle, obstacle.across) / 2
        if isinstance(obstacle, Post):
            air -= occ.Circle((x, z), half).Face()
            continue
        spans = [(x - half, x + half)] if isinstance(obstacle, Strip) else [(-1, x - half), (x + half, 4)]
        for span in spans:
            air -= box(*span, *faces)
        if isinstance(obstacle, Diaphragm):
            for corner in milled_corners((x - half, x + half), faces, scale * obstacle.corner_radius):
                air -= corner
    whole = occ.Glue([air, *slabs]) if slabs else air
    whole.edges.name = "metal"
    for edge in whole.edges:
        if sum(any(edge == other for other in face.edges) for face in whole.faces) > 1:
            # Elements must be small where a slab is thin, or nearly touches a post.
            edge.name, edge.maxh = "interface", 0.08
    whole.edges.Min(occ.Y).name, whole.edges.Max(occ.Y).name = "port0", "port1"
    for vertex in whole.vertices:
        if layers and 1e-6 < vertex.p[0] < np.pi - 1e-6:
            vertex.hpref = 1
    mesh = ng.Mesh(occ.OCCGeometry(whole, dim=2).GenerateMesh(maxh=1.0))
    if layers:
        mesh.RefineHP(layers, 0.2)
    mesh.Curve(order)
    return mesh


def fem_as_made(device: WaveguideObstacles, frequency: float, order: int, layers: int) -> np.ndarray:
    """S with Leontovich's condition on all the metal."""
    return fem_solution(device, frequency, order, layers, 3.0)[0]


def fem_solution(
    device: WaveguideObstacles, frequency: float, order: int, layers: int, lead: float
) -> tuple[np.ndarray, ng.GridFunction]:
    """S, from the impedance matrix of the ports' modes, and the field of a unit wave into port 1."""
    guide, scale, modes = device.guide, np.pi / device.guide.a, 12
    ports = 1 if device.short else 2
    mesh = fem_mesh(device, (lead, scale * device.short if device.short else lead), order, layers)
    metal = "metal|port1" if device.short else "metal"
    d = (0.5 - 0.5j) * scale * complex(skin_depth(frequency, guide.conductivity or np.inf))
    k_squared = (frequency / guide.cutoff) ** 2 * (1 + 2 * d / (scale * guide.b))
    slabs = {f"slab{n}": o for n, o in enumerate(device.obstacles) if isinstance(o, Slab)}
    filling = mesh.MaterialCF({n: o.eps_r * (1 - 1j * o.tan_delta) for n, o in slabs.items()}, default=1)
    space = ng.H1(mesh, order=order, complex=True, dirichlet="" if d else metal)
    u, v = space.TnT()
    form = ng.grad(u) * ng.grad(v) * ng.dx(bonus_intorder=4) - k_squared * filling * u * v * ng.dx
    system = ng.BilinearForm(form + 1 / d * u * v * ng.ds(metal) if d else form, symmetric=True).Assemble()
    width = np.pi + 2 * d
    cutoffs = np.tile(np.arange(1, modes + 1), ports) * np.pi / width
    loads = [
        ng.LinearForm(ng.sin(complex(m) * (ng.x + d)) * v * ng.ds(f"port{i // modes}", bonus_intorder=12))
        .Assemble()
        .vec
        for i, m in enumerate(cutoffs)
    ]
    inverse = system.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky")
    fields = np.array([(inverse * load).Evaluate().FV().NumPy().copy() for load in loads])
    impedance = 2 / width * fields @ np.array([load.FV().NumPy() for load in loads]).T
    gamma = np.sqrt(cutoffs**2 - k_squared + 0j)
    gamma = np.where(gamma.real + gamma.imag < 0, -gamma, gamma)
    identity = np.eye(len(gamma))
    s = 2 * np.linalg.solve(identity + impedance * gamma, impedance * gamma) - identity
    field = ng.GridFunction(space)
    field.vec.FV().NumPy()[:] = (gamma * (identity - s)[:, 0] * np.exp(gamma[0] * lead)) @ fields
    return s[::modes, ::modes] * np.exp(2 * gamma[0] * lead), field
