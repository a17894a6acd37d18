"""A chain of uniform line sections, with exact sensitivities.

Section k has admittance Y_k, relative to port 1's, and electrical length θ_k (Im θ ≤ 0). Its voltage is
a + b, where the wave a runs away from port 1 as exp(−jθ); the time factor is exp(+jωt). The recursion
carries the ratio b/a, so a thick absorber underflows to zero and nothing overflows.

By reciprocity, for the fields i and j that unit waves into ports i and j excite,

    ∂S_ij/∂θ_k    = −j Y_k (a_i b_j + b_i a_j)
    ∂S_ij/∂ln Y_k = −(Y_k/2) [a_i a_j − b_i b_j], at the section's near face less that at its far face,
    ∂S_ij/∂g_k    = −(a_i + b_i)(a_j + b_j)/2, for a shunt admittance g across its near face.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from ..core.spec import Array

PORTS = {"s11": (0, 0), "s21": (0, 1), "s12": (0, 1), "s22": (1, 1)}

_STEPS = 8192
_STEP = 2 * np.pi / _STEPS
_WHOLE_STEPS = np.exp(-2j * np.pi * np.fft.fftfreq(_STEPS))

# Up to this many numbers in all, a call costs more than its arithmetic, so the sections share one.
_FEW = 24_000


def phasor(theta: Array) -> Array:
    """exp(−jθ), as a tabulated angle and a short series for the rest: exact to θ's own rounding.

    Without AVX-512, NumPy's trigonometry goes number by number, and would take most of a solve.
    """
    rest = theta.real * (1 / _STEP)
    whole = np.rint(rest)
    rest -= whole
    square = rest * rest
    result = np.empty(theta.shape, dtype=complex)
    np.add(square * (square * (_STEP**4 / 24) - _STEP**2 / 2), 1, out=result.real)
    np.multiply(square * (_STEP**3 / 6) - _STEP, rest, out=result.imag)
    with np.errstate(invalid="ignore"):
        result *= _WHOLE_STEPS.take(whole.astype(np.int64) & (_STEPS - 1))
    if np.iscomplexobj(theta):
        result *= np.exp(theta.imag)
    return result


def _phasors(thetas: Sequence[Array]) -> list[Array]:
    is_alike = len(thetas) > 2 and len({(theta.shape, theta.dtype) for theta in thetas}) == 1
    if is_alike and len(thetas) * thetas[0].size <= _FEW:
        return list(phasor(np.array(thetas)))
    return [phasor(theta) for theta in thetas]


class _Field:
    """The waves that a unit wave excites from one end. Media are numbered from that end's own, 0.

    `shunts` are keyed by the medium before them.
    """

    def __init__(
        self, admittances: list[Array], phasors: list[Array], end: Array | float, shunts: Mapping[int, Array]
    ) -> None:
        self.phasors = phasors
        self.steps = [(y - z) / (y + z) + 0j for y, z in zip(admittances, admittances[1:], strict=False)]
        self.near_ratio: list[Array] = []
        self.far_ratio: list[Array] = []
        self.echoes: list[Array] = []
        ratio = np.asarray(end, dtype=complex)
        for k in reversed(range(len(self.steps))):
            self.near_ratio.append(ratio)
            if k in shunts:
                y, z, g = admittances[k], admittances[k + 1], shunts[k]
                self.steps[k] = (y - z - g) / (y + z + g)
                echo = 1 / (1 + ratio * (y - z + g) / (y + z + g))
                ratio = (self.steps[k] + ratio * (y + z - g) / (y + z + g)) * echo
            else:
                # In place, since allocating an array costs as much as filling it.
                echo = self.steps[k] * ratio
                echo += 1
                np.reciprocal(echo, out=echo)
                ratio = self.steps[k] + ratio
                ratio *= echo
            self.echoes.append(echo)
            self.far_ratio.append(ratio)
            if k:
                ratio = ratio * phasors[k - 1]
                ratio *= phasors[k - 1]
        self.reflection = ratio
        for by_medium in (self.near_ratio, self.far_ratio, self.echoes):
            by_medium.reverse()

    @cached_property
    def onward(self) -> list[Array]:
        """The onward wave at the near face of media 1, 2, …"""
        waves = [(1 + self.steps[0]) * self.echoes[0]]
        for k, turn in enumerate(self.phasors, start=1):
            waves.append(waves[-1] * turn * (1 + self.steps[k]) * self.echoes[k])
        return waves

    def near(self, section: int) -> tuple[Array, Array]:
        wave = self.onward[section]
        return wave, wave * self.near_ratio[section]

    def far(self, section: int) -> tuple[Array, Array]:
        wave = self.onward[section] * self.phasors[section]
        return wave, wave * self.far_ratio[section + 1]


class Cascade:
    """Sections listed from port 1, then a line of admittance `exit` that ends in the reflection `load`.

    All arrays broadcast against each other, usually to (designs, frequencies). S is normalised to
    each port's own line. With a load, s21 is the wave that falls on it. `shunts` are admittances across
    the near faces of the sections by which they are keyed.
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
        self._forward = _Field(self._media, self._phasors, load, self._shunts)

    @cached_property
    def _backward(self) -> _Field:
        shunts = {len(self._phasors) - section: shunt for section, shunt in self._shunts.items()}
        return _Field(self._media[::-1], self._phasors[::-1], 0.0, shunts)

    @cached_property
    def _backward_scale(self) -> Array:
        """Makes the backward field that of a unit source in parallel with the load's own echo."""
        return 1 / (np.sqrt(self._media[-1]) * (1 - self._load * self._backward.reflection))

    def s(self, name: str) -> Array:
        if name == "s11":
            return self._forward.reflection
        if name == "s22":
            return self._backward.reflection / (1 - self._load * self._backward.reflection)
        return self._forward.onward[-1] * np.sqrt(self._media[-1])

    def _waves(self, port: int, section: int, near: bool) -> tuple[Array, Array]:
        if port == 0:
            return self._forward.near(section) if near else self._forward.far(section)
        mirrored = len(self._phasors) - 1 - section
        b, a = self._backward.far(mirrored) if near else self._backward.near(mirrored)
        return a * self._backward_scale, b * self._backward_scale

    def by_theta(self, name: str, section: int, factor: Array | float = 1.0) -> Array:
        """factor · ∂S/∂θ of one section."""
        weight = -1j * self._media[section + 1] * factor
        if name == "s11":
            wave = self._forward.onward[section]
            return (2 * weight) * self._forward.near_ratio[section] * wave * wave
        (ai, bi), (aj, bj) = (self._waves(port, section, True) for port in PORTS[name])
        return weight * (ai * bj + bi * aj)

    def by_log_admittance(self, name: str, section: int) -> Array:
        """∂S/∂ln Y of one section, at fixed θ."""
        faces = []
        for near in (True, False):
            (ai, bi), (aj, bj) = (self._waves(port, section, near) for port in PORTS[name])
            faces.append(ai * aj - bi * bj)
        return 0.5 * self._media[section + 1] * (faces[1] - faces[0])

    def by_shunt(self, name: str, section: int) -> Array:
        """∂S/∂g of the shunt across one section's near face."""
        (ai, bi), (aj, bj) = (self._waves(port, section, True) for port in PORTS[name])
        return -0.5 * (ai + bi) * (aj + bj)

    def by_load(self, name: str) -> Array:
        """∂S/∂(the load's reflection)."""
        first, second = (self.s("s22" if port else "s21") for port in PORTS[name])
        return first * second
