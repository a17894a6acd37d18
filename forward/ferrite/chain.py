"""Waves along a chain of layers, which keep their modes apart, and faces, which mix them.

A face has voltages u and currents i, one per mode, carried by the waves (u ± i/j)/2. That reference
admittance j is passive and belongs to no layer, so nothing here is singular at a cutoff, at a half-wave
resonance or at zero thickness, and nothing grows in a thick layer.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..spec import Array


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

    reflection, transmission: of each symmetric layer, (layers, frequencies, modes).
    shunts: admittance matrices (frequencies, modes, modes) by face; face k lies before layer k. The first
        and last faces must have one, which is all that loads them.
    """

    def __init__(self, reflection: Array, transmission: Array, shunts: Mapping[int, Array]) -> None:
        layers, points, modes = reflection.shape
        identity = np.eye(modes)
        # Entry k is the layer before face k; before the first face lies a matched line.
        matched = np.zeros((1, points, modes))
        self._reflection = np.concatenate([matched, reflection])[..., None]
        self._transmission = np.concatenate([matched, transmission])[..., None]
        self._shunts = {
            face: shunt / 2j - identity / 2 * (face in (0, layers)) for face, shunt in shunts.items()
        }
        self._onward = np.empty((layers + 1, points, modes, modes), dtype=complex)
        self._returned = np.empty_like(self._onward)

        ahead = np.zeros((points, modes, modes), dtype=complex)
        for face in range(layers, -1, -1):
            r, t = self._reflection[face], self._transmission[face]
            voltage = identity + ahead
            returned = ahead - self._shunts[face] @ voltage if face in self._shunts else ahead
            self._onward[face] = np.linalg.inv(voltage - (1 + r) * returned)
            self._returned[face] = returned @ self._onward[face]
            ahead = r * identity + t * self._returned[face] * t.swapaxes(1, 2)

    def solve(self, currents: Array, emitted: tuple[Array, Array] | None = None) -> Waves:
        """The response to `currents` fed into the faces, and to waves `emitted` by the layers.

        `emitted` holds the waves that leave each layer forwards and backwards.
        """
        faces = len(currents)
        rebound = currents / 2j
        drive = np.empty_like(rebound)
        arriving = np.zeros_like(rebound[0])
        for face in range(faces - 1, -1, -1):
            rebound[face] += arriving
            if face in self._shunts:
                rebound[face] -= self._shunts[face] @ arriving
            drive[face] = (1 + self._reflection[face]) * rebound[face] - arriving
            if emitted and face:
                drive[face] += emitted[0][face - 1]
            arriving = self._transmission[face] * (self._returned[face] @ drive[face] + rebound[face])
            if emitted and face:
                arriving += emitted[1][face - 1]

        forward, backward, voltage = (np.empty_like(rebound) for _ in range(3))
        for face in range(faces):
            passed = self._transmission[face] * forward[face - 1] if face else 0.0
            total = passed + drive[face]
            forward[face] = self._onward[face] @ total
            backward[face] = self._returned[face] @ total + rebound[face]
            voltage[face] = passed + (1 + self._reflection[face]) * backward[face]
        if emitted:
            voltage[1:] += emitted[0]
        return Waves(forward[:-1], backward[1:], voltage)
