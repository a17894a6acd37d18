"""Cascades the generalised scattering matrices of the layers, and solves for the waves at every face.

A layer mostly keeps the modes separate, while a shunt admittance matrix at a face couples them. Each face has
a voltage u and a current i for each mode, carried by the waves (u ± i/j)/2. The reference admittance j is
passive and belongs to no layer. So nothing is singular at a cutoff, at a half-wave resonance or at zero
thickness, and no exponential grows in a thick layer, as it would with transfer matrices.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..core.spec import Array


class LayerWaves(NamedTuple):
    """A cascade's solution, as arrays of shape (layers or faces, frequencies, modes, right-hand sides).

    forward, backward: the waves that enter each layer by its near face (towards port 1) and its far face.
    voltage: the modal voltages at each face.
    """

    forward: Array
    backward: Array
    voltage: Array


class LayerCascade:
    """A cascade that is factorised once, by a recursion from port 2, and then solved for any sources.

    layers: the reflection and transmission of each layer, which are the same from both sides. They are
        matrices of shape (frequencies, modes, modes), or only the diagonals, as (frequencies, modes, 1).
    shunts: admittance matrices, keyed by face. Face k lies before layer k. The first and the last face must
        each have one, and it is their only load.
    """

    def __init__(self, layers: Sequence[tuple[Array, Array]], shunts: Mapping[int, Array]) -> None:
        last, identity = len(layers), np.eye(shunts[0].shape[-1])
        # Entry k is the layer before face k. A matched line stands in for the layer before the first face.
        matched = np.zeros_like(shunts[0][..., :1])
        self._layers = [(matched, matched), *layers]
        self._shunts = {face: y / 2j - identity / 2 * (face in (0, last)) for face, y in shunts.items()}
        self._to_forward = np.empty((last + 1, *shunts[0].shape), dtype=complex)
        self._to_backward = np.empty_like(self._to_forward)

        # `ahead` is the reflection matrix of everything beyond the current face.
        ahead = np.zeros_like(self._to_forward[0])
        for face in range(last, -1, -1):
            r, t = self._layers[face]
            voltage = identity + ahead
            returned = ahead - self._shunts[face] @ voltage if face in self._shunts else ahead
            self._to_forward[face] = np.linalg.inv(voltage - returned - _apply(r, returned))
            self._to_backward[face] = returned = returned @ self._to_forward[face]
            ahead = (
                r * identity + t * returned * t.swapaxes(1, 2) if _is_diagonal(r) else r + t @ returned @ t
            )

    def solve(self, currents: Array, emitted: tuple[Array, Array] | None = None) -> LayerWaves:
        """Solve for the waves caused by `currents` injected at the faces, and by sources inside the layers.

        `emitted` holds the waves that those sources send out of each layer, forwards and backwards. One pass
        from port 2 carries the sources towards port 1, and a second pass from port 1 gives the waves.
        """
        reflected = currents * -0.5j
        drive = np.empty_like(reflected)
        arriving = np.zeros_like(reflected[0])
        for face, (r, t) in reversed(list(enumerate(self._layers))):
            if face in self._shunts:
                reflected[face] -= self._shunts[face] @ arriving
            drive[face] = reflected[face]
            reflected[face] += arriving
            drive[face] += _apply(r, reflected[face])
            if emitted and face:
                drive[face] += emitted[0][face - 1]
            arriving = _apply(t, self._to_backward[face] @ drive[face] + reflected[face])
            if emitted and face:
                arriving += emitted[1][face - 1]

        forward, backward, voltage = (np.empty_like(reflected) for _ in range(3))
        for face, (r, t) in enumerate(self._layers):
            passed = _apply(t, forward[face - 1]) if face else 0.0
            total = passed + drive[face]
            forward[face] = self._to_forward[face] @ total
            backward[face] = self._to_backward[face] @ total + reflected[face]
            voltage[face] = passed + backward[face] + _apply(r, backward[face])
        if emitted:
            voltage[1:] += emitted[0]
        return LayerWaves(forward[:-1], backward[1:], voltage)


def _is_diagonal(operator: Array) -> bool:
    return operator.shape[-1] == 1


def _apply(operator: Array, columns: Array) -> Array:
    return operator * columns if _is_diagonal(operator) else operator @ columns
