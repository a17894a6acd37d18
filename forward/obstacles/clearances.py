"""Clearance constraints: signed distances between the obstacles, the side walls and the guide's end.

Distances are in metres, negative where parts overlap, and computed for a whole batch of designs at once.
"""

from typing import TYPE_CHECKING

import numpy as np

from ..core.batch import Batch
from ..core.device import Gap
from ..core.spec import Array, Floats
from ..network.load import Load
from .parts import Diaphragm, Post, Slab

if TYPE_CHECKING:
    from .device import WaveguideObstacles


class _Sizes:
    """The obstacles' sizes and positions, as arrays of shape (obstacles, designs).

    `margins`, `corner_width` and `overhang` have an extra first axis for the two side walls. For distances, a
    post is a point with a `radius`, and every other obstacle is made of boxes.
    """

    def __init__(self, batch: "Batch[WaveguideObstacles]") -> None:
        obstacles, self.wall = batch.device.obstacles, batch.column("guide.a") / 2
        sizes = np.zeros((5, len(obstacles), batch.size))
        for index, obstacle in enumerate(obstacles):
            fields = [obstacle.along, "z"]
            if isinstance(obstacle, Slab):
                sizes[2, index] = 2 * self.wall
            else:
                fields += [obstacle.across, "offset"]
            if isinstance(obstacle, Diaphragm):
                fields.append("corner_radius")
            for row, field in enumerate(fields):
                sizes[row, index] = batch.column(f"obstacles.{index}.{field}")
        self.along, self.z, across, offset, self.corner = sizes
        self.is_post, self.is_diaphragm, self.is_slab = (
            np.array([[isinstance(o, kind)] for o in obstacles]) for kind in (Post, Diaphragm, Slab)
        )
        self.left, self.right = offset - across / 2, offset + across / 2
        self.radius = self.is_post * across / 2
        self.margins = np.array([self.wall + self.left, self.wall - self.right])
        self.corner_width = np.clip(self.margins, 0, self.corner)
        self.overhang = np.sqrt(self.corner_width * (2 * self.corner - self.corner_width))


def obstacle_gaps(batch: "Batch[WaveguideObstacles]") -> list[Gap]:
    """The gaps from each obstacle to the side walls, then to the guide's end, then to each other obstacle."""
    device, sizes = batch.device, _Sizes(batch)
    scale, names = device.guide.a, [f"obstacles.{index}" for index in range(len(device.obstacles))]
    gaps = []
    for name, obstacle, before, after in zip(names, device.obstacles, *sizes.margins, strict=True):
        if not isinstance(obstacle, Slab):
            gaps.append(Gap(name, "the wall at negative offset", before, scale))
            gaps.append(Gap(name, "the wall at positive offset", after, scale))
    # The plane of a load given as an impedance or a table is only a reference plane, so metal may cross it.
    if device.is_shorted or (isinstance(device.load, Load) and device.load.eps_r is not None):
        end = sizes.z.max(axis=0) + batch.column(str(device.end_distance))
        to_end = end - sizes.z - sizes.along / 2 - sizes.overhang.max(axis=0)
        label = "the short" if device.is_shorted else "the load"
        gaps += [Gap(name, label, distance, scale) for name, distance in zip(names, to_end, strict=True)]
    first, second = np.tril_indices(len(names), -1)
    pairs = zip(first.tolist(), second.tolist(), _distances(sizes, first, second, scale), strict=True)
    return gaps + [Gap(names[i], names[j], distance, scale) for i, j, distance in pairs]


def _distances(sizes: _Sizes, first: Array, second: Array, scale: float) -> Floats:
    """The signed distance between obstacles first[i] and second[i], of shape (pairs, designs)."""
    # Each obstacle counts as two boxes: the two wings of a diaphragm, or else the same box twice.
    left, right, radius, wall = sizes.left, sizes.right, sizes.radius, sizes.wall
    solid = np.array([left + radius, right - radius])
    wings = [(np.minimum(-wall, left), left), (right, np.maximum(wall, right))]
    boxes = [np.where(sizes.is_diaphragm, wing, solid) for wing in wings]
    half = sizes.along / 2 - radius
    apart = np.abs(sizes.z[first] - sizes.z[second]) - half[first] - half[second]
    beside = np.min(
        [np.maximum(a[0, first] - b[1, second], b[0, second] - a[1, first]) for a in boxes for b in boxes],
        axis=0,
    )
    # Two foils in one plane cannot overlap along the guide, so only their distance across it counts.
    coplanar = (sizes.along[first] + sizes.along[second] == 0) & (apart <= 1e-12 * scale)
    distances = np.where(coplanar, beside, _box_distance(beside, apart))
    distances = np.where(sizes.is_slab[first] | sizes.is_slab[second], apart, distances)
    if sizes.corner.any():
        for milled, other in ((first, second), (second, first)):
            distances = np.minimum(distances, _corner_distance(sizes, milled, other, apart))
    return distances - radius[first] - radius[second]


def _box_distance(beside: Floats, apart: Floats) -> Floats:
    """The signed distance between two boxes that are `beside` apart in x and `apart` in z.

    If the boxes overlap, it is minus the shortest move that separates them.
    """
    return np.hypot(np.maximum(beside, 0), np.maximum(apart, 0)) + np.minimum(np.maximum(beside, apart), 0)


def _corner_distance(sizes: _Sizes, milled: Array, other: Array, apart: Floats) -> Floats:
    """The distance from the corners of each `milled` obstacle to the `other` one; infinite if it has none.

    `apart` is the distance along the guide between the boxes of the two obstacles.
    """
    radius, width, overhang = sizes.corner[milled], sizes.corner_width[:, milled], sizes.overhang[:, milled]
    # The point of the other obstacle that is closest to the corner is closest to both wall and face.
    from_wall, from_face = sizes.margins[:, other] + sizes.radius[other], np.maximum(apart, 0)
    across, along = radius - from_wall, overhang - from_face
    faces_arc = (along > 0) & (along * (radius - width) <= across * overhang)
    to_ends = np.minimum(np.hypot(from_wall, along), np.hypot(from_wall - width, from_face))
    free = np.where(faces_arc, radius - np.hypot(across, along), to_ends)
    along_wall = apart - overhang - sizes.overhang[:, other]
    distances = np.where(sizes.is_diaphragm[other] | sizes.is_slab[other], along_wall, free)
    return np.where(width > 0, distances, np.inf).min(axis=0)
