"""Signed distances between the obstacles, the walls and the short."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..batch import Batch
from ..device import Gap
from ..spec import Floats
from .parts import Diaphragm, Obstacle, Post


def obstacle_gaps(batch: Batch[Any], obstacles: Sequence[Obstacle], has_short: bool) -> list[Gap]:
    scale, wall = batch.device.at("guide.a"), batch.column("guide.a") / 2
    names = [f"obstacles.{index}" for index in range(len(obstacles))]
    sizes = np.empty((4, len(obstacles), batch.size))
    for index, obstacle in enumerate(obstacles):
        for row, field in enumerate((obstacle.across, obstacle.along, "offset", "z")):
            sizes[row, index] = batch.column(f"{names[index]}.{field}")
    across, along, offset, z = sizes
    left, right = offset - across / 2, offset + across / 2

    gaps = []
    for name, before, after in zip(names, wall + left, wall - right, strict=True):
        gaps.append(Gap(name, "the wall at negative offset", before, scale))
        gaps.append(Gap(name, "the wall at positive offset", after, scale))
    if has_short:
        rooms = z.max(axis=0) + batch.column("short") - z - along / 2
        gaps += [Gap(name, "the short", room, scale) for name, room in zip(names, rooms, strict=True)]

    # Each obstacle is two boxes: a diaphragm's jaws, or the same box twice. A post is a point with a radius.
    is_post, has_jaws = (np.array([[isinstance(o, kind)] for o in obstacles]) for kind in (Post, Diaphragm))
    radius = is_post * across / 2
    solid = np.array([left + radius, right - radius])
    jaws = [(np.minimum(-wall, left), left), (right, np.maximum(wall, right))]
    boxes = [np.where(has_jaws, jaw, solid) for jaw in jaws]
    first, second = np.tril_indices(len(obstacles), -1)
    half = along / 2 - radius
    apart = np.abs(z[first] - z[second]) - half[first] - half[second]
    beside = np.min(
        [np.maximum(a[0, first] - b[1, second], b[0, second] - a[1, first]) for a in boxes for b in boxes],
        axis=0,
    )
    distances = _box_distance(beside, apart) - radius[first] - radius[second]
    # Two foils in one plane have no depth to overlap by, yet they cannot share a span.
    coplanar = (along[first] + along[second] == 0) & (apart <= 1e-12 * scale)
    distances = np.where(coplanar, beside, distances)
    pairs = zip(first.tolist(), second.tolist(), distances, strict=True)
    return gaps + [Gap(names[i], names[j], distance, scale) for i, j, distance in pairs]


def _box_distance(beside: Floats, apart: Floats) -> Floats:
    """From the boxes' separations across and along the guide; negative by the shorter way out."""
    return np.hypot(np.maximum(beside, 0), np.maximum(apart, 0)) + np.minimum(np.maximum(beside, apart), 0)
