"""S parameters of a cascade of uniform line sections, and their exact derivatives.

Section k has the admittance Y_k, relative to port 1's, and the electrical length θ_k (Im θ ≤ 0). Its voltage
is a + b, where the wave a travels away from port 1 as exp(−jθ); the time factor is exp(+jωt). A section's
near face is the one towards port 1.

The reflection coefficient b/a is carried from the load back to the port, one interface at a time. Unlike a
product of transfer matrices, this recursion cannot overflow: a thick absorber only underflows to zero.

The derivatives follow from reciprocity (the adjoint network method). With the waves that unit inputs at ports
i and j excite,

    ∂S_ij/∂θ_k    = −j Y_k (a_i b_j + b_i a_j)
    ∂S_ij/∂ln Y_k = −(Y_k/2) [a_i a_j − b_i b_j], at the section's near face less that at its far face,
    ∂S_ij/∂g_k    = −(a_i + b_i)(a_j + b_j)/2, for a shunt admittance g across its near face.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from ..core.spec import Array

# The port indices of each S parameter. The networks are reciprocal, so s12 and s21 share theirs.
PORTS = {"s11": (0, 0), "s21": (0, 1), "s12": (0, 1), "s22": (1, 1)}

# `phasor` tabulates exp(−jθ) at this many angles around the circle.
_TABLE_SIZE = 8192
_TABLE_STEP = 2 * np.pi / _TABLE_SIZE
_PHASOR_TABLE = np.exp(-2j * np.pi * np.fft.fftfreq(_TABLE_SIZE))

# Up to this many angles in all, the overhead of calling `phasor` exceeds its arithmetic, so all the sections
# go through one call.
_MAX_ANGLES_IN_ONE_CALL = 24_000


def phasor(theta: Array) -> Array:
    """Compute exp(−jθ) from the nearest tabulated angle and a short Taylor series for the remainder.

    The error is no larger than the rounding error of θ. Without AVX-512, NumPy's own sine and cosine are not
    vectorised, and would take most of the time of a solve.
    """
    rest = theta.real * (1 / _TABLE_STEP)
    whole = np.rint(rest)
    rest -= whole
    square = rest * rest
    result = np.empty(theta.shape, dtype=complex)
    np.add(square * (square * (_TABLE_STEP**4 / 24) - _TABLE_STEP**2 / 2), 1, out=result.real)
    np.multiply(square * (_TABLE_STEP**3 / 6) - _TABLE_STEP, rest, out=result.imag)
    with np.errstate(invalid="ignore"):
        result *= _PHASOR_TABLE.take(whole.astype(np.int64) & (_TABLE_SIZE - 1))
    if np.iscomplexobj(theta):
        result *= np.exp(theta.imag)
    return result


def _phasors(thetas: Sequence[Array]) -> list[Array]:
    is_alike = len(thetas) > 2 and len({(theta.shape, theta.dtype) for theta in thetas}) == 1
    if is_alike and len(thetas) * thetas[0].size <= _MAX_ANGLES_IN_ONE_CALL:
        return list(phasor(np.array(thetas)))
    return [phasor(theta) for theta in thetas]


class _Waves:
    """The waves throughout a cascade that is driven by a unit wave from one end.

    The media are numbered from the driving port's own line, 0, so section k is medium k + 1. Interface k lies
    between media k and k + 1. `end` is the reflection in the last medium, and `shunts` are keyed by
    interface. The lists below have one entry for each interface:

    step_reflections: the reflection of the interface alone, as if the next medium were matched.
    near_ratio, far_ratio: b/a just after the interface, and just before it.
    multiple_reflections: the factor by which reflections behind the interface change the wave through it.
    """

    def __init__(
        self, admittances: list[Array], phasors: list[Array], end: Array | float, shunts: Mapping[int, Array]
    ) -> None:
        self.phasors = phasors
        self.step_reflections = [
            (y - z) / (y + z) + 0j for y, z in zip(admittances, admittances[1:], strict=False)
        ]
        self.near_ratio: list[Array] = []
        self.far_ratio: list[Array] = []
        self.multiple_reflections: list[Array] = []
        ratio = np.asarray(end, dtype=complex)
        for k in reversed(range(len(self.step_reflections))):
            self.near_ratio.insert(0, ratio)
            if k in shunts:
                y, z, g = admittances[k], admittances[k + 1], shunts[k]
                self.step_reflections[k] = (y - z - g) / (y + z + g)
                factor = 1 / (1 + ratio * (y - z + g) / (y + z + g))
                ratio = (self.step_reflections[k] + ratio * (y + z - g) / (y + z + g)) * factor
            else:
                # The arithmetic is in place, since allocating an array costs as much as filling it.
                factor = self.step_reflections[k] * ratio
                factor += 1
                np.reciprocal(factor, out=factor)
                ratio = self.step_reflections[k] + ratio
                ratio *= factor
            self.multiple_reflections.insert(0, factor)
            self.far_ratio.insert(0, ratio)
            if k:
                ratio = ratio * phasors[k - 1]
                ratio *= phasors[k - 1]
        self.reflection = ratio

    @cached_property
    def forward_waves(self) -> list[Array]:
        """The wave a just after each interface."""
        waves = [(1 + self.step_reflections[0]) * self.multiple_reflections[0]]
        for k, delay_factor in enumerate(self.phasors, start=1):
            waves.append(
                waves[-1] * delay_factor * (1 + self.step_reflections[k]) * self.multiple_reflections[k]
            )
        return waves

    def at_face(self, section: int, near: bool) -> tuple[Array, Array]:
        """The waves (a, b) at a section's face towards the driving port if `near`, else at its other face."""
        if near:
            return self.forward_waves[section], self.forward_waves[section] * self.near_ratio[section]
        wave = self.forward_waves[section] * self.phasors[section]
        return wave, wave * self.far_ratio[section + 1]


class Cascade:
    """Line sections listed from port 1, followed by a line of admittance `exit` that ends in a `load`.

    `load` is a reflection coefficient. With a load, s21 is the wave incident on it. `shunts` maps a section's
    index to an admittance across its near face. S is normalised to each port's own line. All arrays broadcast
    against each other, usually to (designs, frequencies).
    """

    def __init__(
        self,
        admittances: Sequence[Array],
        thetas: Sequence[Array],
        exit: Array | float = 1.0,
        load: Array | float = 0.0,
        shunts: Mapping[int, Array] | None = None,
    ) -> None:
        self._media = [np.ones(1), *admittances, np.asarray(exit)]
        self._phasors = _phasors(thetas)
        self._load, self._shunts = load, shunts or {}
        self._forward = _Waves(self._media, self._phasors, load, self._shunts)

    @cached_property
    def _backward(self) -> _Waves:
        shunts = {len(self._phasors) - section: shunt for section, shunt in self._shunts.items()}
        return _Waves(self._media[::-1], self._phasors[::-1], 0.0, shunts)

    @cached_property
    def _backward_scale(self) -> Array:
        """The factor that normalises the waves from port 2, and adds their reflections from the load."""
        return 1 / (np.sqrt(self._media[-1]) * (1 - self._load * self._backward.reflection))

    def s(self, name: str) -> Array:
        if name == "s11":
            return self._forward.reflection
        if name == "s22":
            return self._backward.reflection / (1 - self._load * self._backward.reflection)
        return self._forward.forward_waves[-1] * np.sqrt(self._media[-1])

    def _waves_at(self, port: int, section: int, near: bool) -> tuple[Array, Array]:
        """The waves (a, b) at one face of a section, for a unit input at `port` (0 or 1)."""
        if port == 0:
            return self._forward.at_face(section, near)
        # The backward solution counts the sections from port 2, and has a and b exchanged.
        b, a = self._backward.at_face(len(self._phasors) - 1 - section, not near)
        return a * self._backward_scale, b * self._backward_scale

    def ds_dtheta(self, name: str, section: int, factor: Array | float = 1.0) -> Array:
        """∂S/∂θ of one section, multiplied by `factor`."""
        weight = -1j * self._media[section + 1] * factor
        if name == "s11":
            wave = self._forward.forward_waves[section]
            return (2 * weight) * self._forward.near_ratio[section] * wave * wave
        (ai, bi), (aj, bj) = (self._waves_at(port, section, True) for port in PORTS[name])
        return weight * (ai * bj + bi * aj)

    def ds_dlog_admittance(self, name: str, section: int) -> Array:
        """∂S/∂ln Y of one section, at fixed θ."""
        faces = []
        for near in (True, False):
            (ai, bi), (aj, bj) = (self._waves_at(port, section, near) for port in PORTS[name])
            faces.append(ai * aj - bi * bj)
        return 0.5 * self._media[section + 1] * (faces[1] - faces[0])

    def ds_dshunt(self, name: str, section: int) -> Array:
        """∂S/∂g of the shunt across one section's near face."""
        (ai, bi), (aj, bj) = (self._waves_at(port, section, True) for port in PORTS[name])
        return -0.5 * (ai + bi) * (aj + bj)

    def ds_dload(self, name: str) -> Array:
        """∂S/∂Γ, where Γ is the load's reflection."""
        first, second = (self.s("s22" if port else "s21") for port in PORTS[name])
        return first * second
