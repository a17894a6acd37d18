"""Signed distances between the obstacles, the walls and the guide's end."""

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
    """Each array has a row for each obstacle and a column for each design; pairs start with the two walls.

    A post is a point with a `radius`, and the other obstacles are boxes.
    """

    def __init__(self, batch: "Batch[WaveguideObstacles]") -> None:
        obstacles, self.wall = batch.device.obstacles, batch.column("guide.a") / 2
        sizes = np.zeros((5, len(obstacles), batch.size))
        for index, obstacle in enumerate(obstacles):
            fields = [obstacle.along, "z"]
            if isinstance(obstacle, Slab):
                sizes[2, index] = 2 * self.wall
            else:
                fields += [obstacle.across, "offset"] + ["corner_radius"] * isinstance(obstacle, Diaphragm)
            for row, field in enumerate(fields):
                sizes[row, index] = batch.column(f"obstacles.{index}.{field}")
        self.along, self.z, across, offset, self.corner = sizes
        self.is_post, self.has_jaws, self.is_slab = (
            np.array([[isinstance(o, kind)] for o in obstacles]) for kind in (Post, Diaphragm, Slab)
        )
        self.left, self.right = offset - across / 2, offset + across / 2
        self.radius = self.is_post * across / 2
        self.margins = np.array([self.wall + self.left, self.wall - self.right])
        self.corner_width = np.clip(self.margins, 0, self.corner)
        self.overhang = np.sqrt(self.corner_width * (2 * self.corner - self.corner_width))


def obstacle_gaps(batch: "Batch[WaveguideObstacles]") -> list[Gap]:
    device, sizes = batch.device, _Sizes(batch)
    scale, names = device.guide.a, [f"obstacles.{index}" for index in range(len(device.obstacles))]
    gaps = []
    for name, obstacle, before, after in zip(names, device.obstacles, *sizes.margins, strict=True):
        if not isinstance(obstacle, Slab):
            gaps.append(Gap(name, "the wall at negative offset", before, scale))
            gaps.append(Gap(name, "the wall at positive offset", after, scale))
    # The plane of an impedance or a table is only a reference, which metal may cross.
    if device.is_shorted or (isinstance(device.load, Load) and device.load.eps_r is not None):
        end = sizes.z.max(axis=0) + batch.column(str(device.end_distance))
        rooms = end - sizes.z - sizes.along / 2 - sizes.overhang.max(axis=0)
        label = "the short" if device.is_shorted else "the load"
        gaps += [Gap(name, label, room, scale) for name, room in zip(names, rooms, strict=True)]
    first, second = np.tril_indices(len(names), -1)
    pairs = zip(first.tolist(), second.tolist(), _distances(sizes, first, second, scale), strict=True)
    return gaps + [Gap(names[i], names[j], distance, scale) for i, j, distance in pairs]


def _distances(sizes: _Sizes, first: Array, second: Array, scale: float) -> Floats:
    # Each obstacle is two boxes: a diaphragm's jaws, or the same box twice.
    left, right, radius, wall = sizes.left, sizes.right, sizes.radius, sizes.wall
    solid = np.array([left + radius, right - radius])
    jaws = [(np.minimum(-wall, left), left), (right, np.maximum(wall, right))]
    boxes = [np.where(sizes.has_jaws, jaw, solid) for jaw in jaws]
    half = sizes.along / 2 - radius
    apart = np.abs(sizes.z[first] - sizes.z[second]) - half[first] - half[second]
    beside = np.min(
        [np.maximum(a[0, first] - b[1, second], b[0, second] - a[1, first]) for a in boxes for b in boxes],
        axis=0,
    )
    # Two foils in one plane have no depth to overlap by, yet they cannot share a span.
    coplanar = (sizes.along[first] + sizes.along[second] == 0) & (apart <= 1e-12 * scale)
    distances = np.where(coplanar, beside, _box_distance(beside, apart))
    distances = np.where(sizes.is_slab[first] | sizes.is_slab[second], apart, distances)
    if sizes.corner.any():
        for milled, other in ((first, second), (second, first)):
            distances = np.minimum(distances, _corner_distance(sizes, milled, other, apart))
    return distances - radius[first] - radius[second]


def _box_distance(beside: Floats, apart: Floats) -> Floats:
    """From the boxes' separations across and along the guide; negative by the shorter way out."""
    return np.hypot(np.maximum(beside, 0), np.maximum(apart, 0)) + np.minimum(np.maximum(beside, apart), 0)


def _corner_distance(sizes: _Sizes, milled: Array, other: Array, apart: Floats) -> Floats:
    """From the corners of each `milled` obstacle to the `other`, whose box is `apart` from its face."""
    radius, width, overhang = sizes.corner[milled], sizes.corner_width[:, milled], sizes.overhang[:, milled]
    # The other's nearest point is the one that is nearest to both the wall and the face.
    from_wall, from_face = sizes.margins[:, other] + sizes.radius[other], np.maximum(apart, 0)
    across, along = radius - from_wall, overhang - from_face
    faces_arc = (along > 0) & (along * (radius - width) <= across * overhang)
    to_ends = np.minimum(np.hypot(from_wall, along), np.hypot(from_wall - width, from_face))
    free = np.where(faces_arc, radius - np.hypot(across, along), to_ends)
    along_wall = apart - overhang - sizes.overhang[:, other]
    distances = np.where(sizes.has_jaws[other] | sizes.is_slab[other], along_wall, free)
    return np.where(width > 0, distances, np.inf).min(axis=0)
