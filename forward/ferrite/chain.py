"""Waves along a chain of layers, which mostly keep the modes apart, and faces, which mix them.

A face has voltages u and currents i, one per mode, carried by the waves (u ± i/j)/2. That reference
admittance j is passive and belongs to no layer, so nothing here is singular at a cutoff, at a half-wave
resonance or at zero thickness, and nothing grows in a thick layer.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..core.spec import Array


class Waves(NamedTuple):
    """Shapes are (layers or faces, frequencies, modes, columns).

    forward, backward: the waves entering each layer by its near and its far face.
    voltage: at each face.
    """

    forward: Array
    backward: Array
    voltage: Array


class Chain:
    """Factorised once, by a recursion from port 2, and then solved for any sources.

    layers: the reflection and transmission of each, alike from both sides. They are matrices
        (frequencies, modes, modes), or just their diagonals as (frequencies, modes, 1).
    shunts: admittance matrices by face; face k lies before layer k. The first and last faces must have
        one, which is all that loads them.
    """

    def __init__(self, layers: Sequence[tuple[Array, Array]], shunts: Mapping[int, Array]) -> None:
        last, identity = len(layers), np.eye(shunts[0].shape[-1])
        # Entry k is the layer before face k; before the first face lies a matched line.
        matched = np.zeros_like(shunts[0][..., :1])
        self._layers = [(matched, matched), *layers]
        self._shunts = {face: y / 2j - identity / 2 * (face in (0, last)) for face, y in shunts.items()}
        self._onward = np.empty((last + 1, *shunts[0].shape), dtype=complex)
        self._returned = np.empty_like(self._onward)

        ahead = np.zeros_like(self._onward[0])
        for face in range(last, -1, -1):
            r, t = self._layers[face]
            voltage = identity + ahead
            returned = ahead - self._shunts[face] @ voltage if face in self._shunts else ahead
            self._onward[face] = np.linalg.inv(voltage - returned - _times(r, returned))
            self._returned[face] = returned = returned @ self._onward[face]
            ahead = (
                r * identity + t * returned * t.swapaxes(1, 2) if _is_diagonal(r) else r + t @ returned @ t
            )

    def solve(self, currents: Array, emitted: tuple[Array, Array] | None = None) -> Waves:
        """The response to `currents` fed into the faces, and to waves `emitted` by the layers.

        `emitted` holds the waves that leave each layer forwards and backwards.
        """
        rebound = currents * -0.5j
        drive = np.empty_like(rebound)
        arriving = np.zeros_like(rebound[0])
        for face, (r, t) in reversed(list(enumerate(self._layers))):
            if face in self._shunts:
                rebound[face] -= self._shunts[face] @ arriving
            drive[face] = rebound[face]
            rebound[face] += arriving
            drive[face] += _times(r, rebound[face])
            if emitted and face:
                drive[face] += emitted[0][face - 1]
            arriving = _times(t, self._returned[face] @ drive[face] + rebound[face])
            if emitted and face:
                arriving += emitted[1][face - 1]

        forward, backward, voltage = (np.empty_like(rebound) for _ in range(3))
        for face, (r, t) in enumerate(self._layers):
            passed = _times(t, forward[face - 1]) if face else 0.0
            total = passed + drive[face]
            forward[face] = self._onward[face] @ total
            backward[face] = self._returned[face] @ total + rebound[face]
            voltage[face] = passed + backward[face] + _times(r, backward[face])
        if emitted:
            voltage[1:] += emitted[0]
        return Waves(forward[:-1], backward[1:], voltage)


def _is_diagonal(operator: Array) -> bool:
    return operator.shape[-1] == 1


def _times(operator: Array, columns: Array) -> Array:
    return operator * columns if _is_diagonal(operator) else operator @ columns
