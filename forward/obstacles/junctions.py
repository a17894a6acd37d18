"""The generalised scattering matrix of one junction, for many designs that lie close to a nominal one.

A junction is a group of metal obstacles or one dielectric. The matrix of metal is a polynomial in its sizes,
through a few full solves. That of a dielectric has a closed form. Lengths are in metres here. A matrix has
the shape (modes, modes, designs, frequencies), with the modes of the near face first.
"""

from math import pi
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.batch import Batch
from ..core.constants import C0
from ..core.errors import SolverError
from ..core.spec import Array, Complexes, Floats
from ..guide import skin_depth
from ..local_model.sizes import SizeBox
from ..local_model.sparse_grid import interpolate, newton_basis
from .bodies import at_origin, extent
from .discretisation import Discretisation, GroupMethod, ObstacleGroup
from .guide_modes import GuideModes
from .parts import Diaphragm, Metal
from .scaled_design import ScaledDesign
from .slabs import slab_waves
from .surface_impedance import SkinEffect

if TYPE_CHECKING:
    from .device import WaveguideObstacles

    Designs = Batch[WaveguideObstacles]

# Beyond this many solves of one junction, its sizes range too widely or its matrix is not smooth in them.
_MAX_SAMPLES = 150


def propagation_constants(
    batch: "Designs", frequency: Floats, count: int, centred: bool, permittivity: Array | float = 1.0
) -> Complexes:
    """γ in 1/m, of shape (modes, designs or 1, frequencies), where the guide holds this permittivity."""
    scale, skin = pi / batch.column("guide.a")[:, None], None
    cutoff = C0 * scale / (2 * pi)
    fields = [frequency / cutoff, permittivity]
    if batch.device.guide.conductivity is not None:
        depth = skin_depth(cutoff, batch.column("guide.conductivity")[:, None])
        fields += [scale * depth, scale * batch.column("guide.b")[:, None]]
    fields = list(np.broadcast_arrays(*fields))
    k, filling, *walls = (np.ravel(each) for each in fields)
    if walls:
        skin = SkinEffect(*walls)  # type: ignore[arg-type]
    gamma = GuideModes(k, count, centred, skin).propagation_in(filling)  # type: ignore[arg-type]
    return scale * gamma.T.reshape(count, *np.shape(fields[0]))


def mid_planes(batch: "Designs") -> Floats:
    """The z of each obstacle, and last that of the short, the load or port 2, as (obstacles + 1, designs)."""
    device = batch.device
    planes = np.empty((len(device.obstacles) + 1, batch.size))
    for index in range(len(device.obstacles)):
        planes[index] = batch.column(f"obstacles.{index}.z")
    planes[-1] = planes[:-1].max(axis=0) + (batch.column(device.end_distance) if device.end_distance else 0)
    return planes


class MetalJunction:
    """A group of metal obstacles, or the short, with a polynomial that covers the designs of `batch`.

    Its reference planes stay where the nominal design has its faces, measured from its first obstacle.
    `known` holds the polynomials of earlier junctions, for reuse. Raises SolverError or DeviceError if no
    polynomial reaches the `tolerance`.
    """

    def __init__(
        self,
        batch: "Designs",
        discretisation: Discretisation,
        group: ObstacleGroup,
        frequency: Floats,
        tolerance: float,
        known: dict[Any, Any],
    ) -> None:
        design = batch.device
        self.members, self.mode_count = group.members, group.method.mode_count
        self._paths = _size_paths(design, self.members)
        self._box = SizeBox(self._sizes(Batch(design))[0], self._sizes(batch))
        least = zip(self._paths, self._box.lowest(), strict=True)
        if any(size < -1e-12 for path, size in least if not path.endswith((".z", ".offset"))):
            raise SolverError("a size ranges down to 0, where the junction changes in kind")
        shape = at_origin(discretisation.members(group))
        self._faces = np.array(extent(shape)) * design.guide.a / pi

        def solve(coordinates: Floats, method: GroupMethod = group.method) -> Complexes:
            return self._solve(design, coordinates, method, frequency, discretisation.centred)

        key = tuple(body.kind for body in shape), self.mode_count, self._box.key()
        if key not in known:
            # An error in an evanescent mode matters only as far as that mode reaches the next junction.
            request = group.method.accuracy_request
            gamma = discretisation.modes(frequency / design.guide.cutoff).first(self.mode_count).gamma
            reach = np.tile(np.exp(-gamma.real * min(request.clearance, pi) / 2), 2)
            allowed = tolerance / np.maximum(reach[:, :, None] * reach[:, None, :], 1e-30)
            fitted = interpolate(solve, len(self._box.free), allowed, _MAX_SAMPLES)
            # The error estimate compares with a cruder model: one digit less, and without the last terms.
            crude = fitted.without_last_terms()
            if np.isfinite(tolerance):
                coarser = request._replace(digits=request.digits - 1)
                crude[0] = solve(
                    0 * self._box.half_widths, GroupMethod.choose(shape, coarser, self.mode_count)
                )
            known[key] = fitted.degrees, fitted.surpluses, crude
        self._degrees, self._terms, self._crude_terms = known[key]
        self._tables: dict[tuple[int, int, bool], Floats] = {}

    def _sizes(self, batch: "Designs") -> Floats:
        """The sizes at `_paths`, as (designs, sizes). Each z is measured from the first obstacle."""
        sizes = np.empty((batch.size, len(self._paths)))
        for column, path in enumerate(self._paths):
            sizes[:, column] = batch.column(path)
            if path.endswith(".z"):
                sizes[:, column] -= batch.column(f"obstacles.{self.members[0]}.z")
        return sizes

    def _solve(
        self,
        nominal: "WaveguideObstacles",
        coordinates: Floats,
        method: GroupMethod,
        frequency: Floats,
        centred: bool,
    ) -> Complexes:
        """The matrix at one point of the box by a full solve, of shape (frequencies, modes, modes)."""
        values = dict(zip(self._paths, self._box.sizes(coordinates).tolist(), strict=True))
        for path in values:
            if path.endswith(".z"):
                values[path] += nominal.obstacles[self.members[0]].z
        design = nominal.replaced(values)
        if coordinates.any():
            design.check_geometry()
        scaled = ScaledDesign(design)
        shape = at_origin([scaled.bodies[index] for index in self.members])
        modes = GuideModes(frequency / design.guide.cutoff, self.mode_count, centred, scaled.skin)
        near, far = np.array(extent(shape)) - scaled.scale * self._faces
        shift = np.exp(np.hstack([-near * modes.gamma, far * modes.gamma]))
        return shift[:, :, None] * method.block(shape, modes).matrix * shift[:, None, :]

    def covers(self, batch: "Designs") -> Array:
        return self._box.contains(self._sizes(batch))

    def faces(self, batch: "Designs", planes: Floats) -> Floats:
        """The z of the two reference planes, as (2, designs). `planes` are the batch's `mid_planes`."""
        return planes[self.members[0]] + self._faces[:, None]

    def matrix(self, batch: "Designs", near: int, far: int, is_crude: bool) -> tuple[Complexes, float]:
        """The matrix with these numbers of modes at the two faces, and a factor that cancels its poles."""
        if (near, far, is_crude) not in self._tables:
            kept = np.r_[:near, self.mode_count : self.mode_count + far]
            terms = (self._crude_terms if is_crude else self._terms)[:, :, kept[:, None], kept]
            self._tables[near, far, is_crude] = np.ascontiguousarray(terms.transpose(2, 3, 0, 1)).view(float)
        basis = newton_basis(self._degrees, self._box.coordinates(self._sizes(batch)))
        return (basis @ self._tables[near, far, is_crude]).view(complex), 1.0


def _size_paths(design: "WaveguideObstacles", members: tuple[int, ...]) -> list[str]:
    """The fields on which the matrix of these obstacles depends. The short has none of its own."""
    paths = ["guide.a"] if design.guide.conductivity is None else ["guide.a", "guide.b", "guide.conductivity"]
    for index in members:
        if index < len(design.obstacles) and isinstance(part := design.obstacles[index], Metal):
            names = [part.across, part.along, "offset"]
            if isinstance(part, Diaphragm):
                names.append("corner_radius")
            if index != members[0]:
                names.append("z")
            paths += [f"obstacles.{index}.{name}" for name in dict.fromkeys(names)]
    return paths


class DielectricJunction:
    """The slab `index`, or after the last obstacle the half-space of a load. Neither couples any modes.

    The first `trapped` modes may resonate in a slab.
    """

    def __init__(
        self, design: "WaveguideObstacles", index: int, frequency: Floats, centred: bool, trapped: int
    ) -> None:
        self._index, self._frequency, self._centred, self._trapped = index, frequency, centred, trapped
        self._is_load = index == len(design.obstacles)
        self._path = "load" if self._is_load else f"obstacles.{index}"

    def _thickness(self, batch: "Designs") -> Floats:
        return np.zeros(1) if self._is_load else batch.column(f"{self._path}.thickness")

    def covers(self, batch: "Designs") -> Array:
        return np.ones(batch.size, dtype=bool)

    def faces(self, batch: "Designs", planes: Floats) -> Floats:
        return planes[self._index] + np.outer([-0.5, 0.5], self._thickness(batch))

    def matrix(self, batch: "Designs", near: int, far: int, is_crude: bool) -> tuple[Complexes, Complexes]:
        """As `MetalJunction.matrix`. The poles are the resonances of the modes that a slab traps."""
        eps_r, tan_delta = (batch.column(f"{self._path}.{name}")[:, None] for name in ("eps_r", "tan_delta"))
        gamma, inside = (
            propagation_constants(batch, self._frequency, max(near, far), self._centred, permittivity)
            for permittivity in (1.0, eps_r * (1 - 1j * tan_delta))
        )
        if self._is_load:
            reflected = (gamma - inside) / (gamma + inside)
            transmitted, factor = 0 * reflected, np.ones(1, dtype=complex)
        else:
            reflected, transmitted, _ = slab_waves(gamma, inside, self._thickness(batch)[:, None])
            factor = np.prod(1 / transmitted[: self._trapped], axis=0)
        matrix = np.zeros((near + far, near + far, batch.size, len(self._frequency)), dtype=complex)
        for side, modes in ((0, np.arange(near)), (near, np.arange(far))):
            matrix[side + modes, side + modes] = reflected[modes]
        both = np.arange(min(near, far))
        matrix[both, near + both] = matrix[near + both, both] = transmitted[both]
        return matrix, factor
