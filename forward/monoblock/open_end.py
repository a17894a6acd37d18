"""The capacitance matrix that the fringing field adds at a monoblock's open end.

The ceramic sets the potential on the face, and the air only extends it. Let φᵢ be the potential of the
cross-section with 1 V on conductor i, and σᵢ = −∇²φᵢ its free and bound charge, which lies on the circles and
the walls. The energy of the air above the face then gives

    Cᵢⱼ = ε₀ ∫ |k| φ̂ᵢ φ̂ⱼ* d²k/(2π)² = −(ε₀/2π) ∬ σᵢ(r) σⱼ(r′) |r − r′| ds ds′.

That is an upper bound, a few per cent high, because the true field relaxes into the ceramic and round the
block's sides. Two corrections allow for that.

The integral is a sum over point charges. Those on the circles come from the line's multipoles. Those on the
walls are solved for, so that the plating is at 0 V and each slot at its own potential.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.spatial.distance import cdist

from ..core.errors import SolverError
from ..core.spec import Complexes, Floats
from ..shielded.adjoint import source_gradient
from ..shielded.cross_section import CrossSection
from ..shielded.galerkin import GalerkinSystem
from ..shielded.matrices import LineMatrices

# These were fitted to three-dimensional solutions of the first 24 blocks of `benchmarks/open_end.py`. The
# matrix is divided by 1 + θ/(ε + 1) for the ceramic. For the sides, β·√(d² + a²) is taken from each distance
# d, where a is the block's shorter side. That takes the fraction β of the energy from the longest waves.
_CERAMIC_RELAXATION, _SIDE_RELAXATION = 0.2, 0.2
# The relative error to expect of the matrix, for any voltages. That benchmark checks it on other blocks.
MODEL_ERROR = 0.04

# The numbers of points do not follow the gaps, so that the matrix is smooth in the dimensions. Each circle
# has the first number. Each wall has the second for each conductor and for either end of their row.
_CIRCLE_POINTS, _WALL_POINTS = 16, 6
# A very flat block doubles its walls' points until this many span its shorter side, up to the limit.
_MIN_POINTS_ACROSS, _MAX_WALL_POINTS = 3, 600


def end_capacitance(matrices: LineMatrices) -> Floats:
    """The matrix divided by ε₀, in metres, followed by its derivative by each of the `matrices.paths`."""
    wall_points, count = _wall_points(matrices.section), matrices.section.conductors
    face = _Face(matrices.system, _CIRCLE_POINTS, wall_points)

    def derivative(path: str) -> Floats | float:
        group, _, rest = path.partition(".")
        index, _, name = rest.partition(".")
        if group in ("width", "height", "slots"):
            terms = matrices.difference_terms(path)
            return sum(
                weight * _Face(near, _CIRCLE_POINTS, wall_points).capacitance for weight, near in terms
            )
        if "eps_r" in (path, name):
            return face.gradient["eps_r"][1 + int(index) if index else 0]
        if name in ("x", "y", "radius"):
            return face.gradient[name][int(index) + (count if group == "holes" else 0)]
        return 0.0

    return np.array(np.broadcast_arrays(face.capacitance, *map(derivative, matrices.paths)))


def _wall_points(section: CrossSection) -> int:
    needed = _MIN_POINTS_ACROSS * section.size / min(section.width, section.height)
    if needed > _MAX_WALL_POINTS:
        raise SolverError("the block is too flat for the model of its open end; set open_end: ideal")
    count = _WALL_POINTS * (section.conductors + 2)
    while count < needed:
        count *= 2
    return min(count, _MAX_WALL_POINTS)


class _Face:
    """The point charges of one cross-section, in units of 2πε₀: first the circles', then the walls'."""

    def __init__(self, system: GalerkinSystem, circle_points: int, wall_points: int) -> None:
        self._system, section = system, system.section
        # The half step keeps the points off the places where a hole usually touches its neighbour or a wall.
        self._normals = np.exp(2j * np.pi / circle_points * (np.arange(circle_points) + 0.5))
        on_circles = (section.centres[:, None] + section.radii[:, None] * self._normals).ravel()
        starts, steps = _wall_panels(section, wall_points)
        self._points, inner = np.concatenate([on_circles, starts + steps / 2]), len(on_circles)
        plane = self._points.view(float).reshape(-1, 2)
        self._distances = distances = np.maximum(cdist(plane, plane), 1e-9 * section.size)
        self._softened = np.sqrt(distances**2 + min(section.width, section.height) ** 2)

        # A point acts on itself as if from h/2π in the logarithm and from h/6 in the distance, for a spacing
        # h. That cancels the leading error of the trapezoidal rule.
        spacing = np.append(np.repeat(2 * np.pi / circle_points * section.radii, circle_points), abs(steps))
        np.fill_diagonal(distances, spacing / (2 * np.pi))
        potentials = -np.log(distances[inner:])
        np.fill_diagonal(distances, spacing / 6)

        # The walls' last unknown is the potential at infinity. Their last equation makes the total charge 0.
        equations = np.ones((len(steps) + 1, len(distances) + 1))
        equations[:-1, :-1], equations[-1, -1] = potentials, 0
        self._by_circles, self._walls = equations[:, :inner], lu_factor(equations[:, inner:])
        self._by_slots, self._spread = _slot_means(system, starts, steps), _spread(system, self._normals)
        slots, multipoles = np.split(system.filled.sources, [self._by_slots.shape[1]])
        charges = self._spread @ multipoles
        wanted = -self._by_circles @ charges
        wanted[:-1] += self._by_slots @ slots
        self._charges = np.vstack([charges, lu_solve(self._walls, wanted)[:-1]])

        self._factor = 2 * np.pi / (1 + _CERAMIC_RELAXATION / (section.eps_r[0] + 1))
        self._energies = _SIDE_RELAXATION * (self._softened @ self._charges) - distances @ self._charges
        self.capacitance: Floats = self._factor * self._charges.T @ self._energies

    @cached_property
    def gradient(self) -> dict[str, Floats]:
        """The derivatives by each circle's `x`, `y` and `radius`, and by each dielectric's `eps_r`.

        The matrix is a symmetric form in the charges, so each derivative is one half plus its transpose.
        """
        section, charges, inner = self._system.section, self._charges, len(self._spread)
        adjoint = lu_solve(self._walls, np.vstack([self._energies[inner:], np.zeros(section.conductors)]))
        by_charges = self._energies[:inner] - self._by_circles.T @ adjoint
        weights = np.vstack([self._by_slots.T @ adjoint[:-1], self._spread.T @ by_charges])
        by_circle, by_permittivity = source_gradient(self._system, weights)

        # The circles' points also move, in the energy's kernel and in their potential on the walls.
        points, inverse = self._points[:, None], 1 / self._distances[:inner]
        kernel = _SIDE_RELAXATION / self._softened[:inner] - inverse
        forces = _pull(points[:inner], kernel, points, charges)
        forces += _pull(points[:inner], inverse[:, inner:] ** 2, points[inner:], adjoint[:-1])
        shape = len(section.radii), len(self._normals), -1
        forces, own = forces.reshape(shape), charges[:inner].reshape(shape)
        outwards = (forces / self._normals[:, None]).real - np.pi / (6 * len(self._normals)) * own
        halves = {
            name: by_circle[name] + force.swapaxes(1, 2) @ own
            for name, force in (("x", forces.real), ("y", forces.imag), ("radius", outwards))
        } | {"eps_r": by_permittivity}
        gradient = {name: self._factor * (half + half.swapaxes(1, 2)) for name, half in halves.items()}
        both = section.eps_r[0] + 1
        gradient["eps_r"][0] += self.capacitance * (1 / both - 1 / (both + _CERAMIC_RELAXATION))
        return gradient


def _pull(targets: Complexes, kernel: Floats, sources: Complexes, charges: Floats) -> Complexes:
    """Σ (target − source)·kernel·charge over the sources. The points are columns."""
    moments = kernel @ (sources.real * charges) + 1j * (kernel @ (sources.imag * charges))
    return targets * (kernel @ charges) - moments


def _wall_panels(section: CrossSection, count: int) -> tuple[Complexes, Complexes]:
    """The start of each of every wall's `count` panels, and the step to its end, going anticlockwise."""
    corners = np.array([0, section.width, complex(section.width, section.height), 1j * section.height, 0])
    steps = np.diff(corners) / count
    return (corners[:-1, None] + steps[:, None] * np.arange(count)).ravel(), np.repeat(steps, count)


def _spread(system: GalerkinSystem, normals: Complexes) -> Floats:
    """The matrix that turns multipoles into point charges. It drops harmonics too high for the points."""
    circle, order = system.multipoles.circle, system.multipoles.order[:, None]
    waves = np.where(order == 0, 1, 2 * np.sqrt(order) * normals**order) * (2 * order < len(normals))
    spread = np.zeros((len(system.section.radii), len(normals), len(circle)), dtype=complex)
    spread[circle, :, np.arange(len(circle))] = waves / len(normals)
    return spread.reshape(-1, len(circle)).view(float)


def _slot_means(system: GalerkinSystem, starts: Complexes, steps: Complexes) -> Floats:
    """The mean over each panel of each slot's basis functions sin(jθ)/√j, as (panels, functions)."""
    means = [np.empty((len(starts), 0))]
    for basis in system.bases:
        ends, j = basis.segment.local(np.array([starts, starts + steps])), np.arange(1, basis.terms + 1)
        theta = np.arccos(ends.real.clip(-1, 1))[..., None]
        integrals = theta / 2 * (np.sinc((j - 1) * theta / np.pi) - np.sinc((j + 1) * theta / np.pi))
        is_on_wall = (steps / basis.segment.tangent).real > abs(steps) / 2
        scale = is_on_wall * basis.segment.half_width / abs(steps)
        means.append(scale[:, None] * (integrals[0] - integrals[1]) / np.sqrt(j))
    return np.hstack(means)
