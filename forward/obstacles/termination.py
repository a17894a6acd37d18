"""A two-port ended by a load that is known by its reflection Γ of TE10 alone.

With the wave w = S21/(1 − S22·Γ) that falls on the load, the input reflects S11 + S21·Γ·w.
"""

from typing import TYPE_CHECKING

from ..core.batch import Batch
from ..core.spec import Complexes, Floats
from ..network.load import given_reflection, given_reflection_derivative

if TYPE_CHECKING:
    from .device import WaveguideObstacles


def terminated(
    design: "WaveguideObstacles", frequency: Floats, two_port: Complexes, paths: tuple[str, ...]
) -> Complexes:
    """S11 and then its derivative by each path, from those of S in the shape that `scattering` gives."""
    load = given_reflection(Batch(design), frequency).T
    s11, s21, s22 = two_port[:, 0, 0], two_port[:, 0, 1], two_port[:, 1, 1]
    wave = s21[:, :1] / (1 - s22[:, :1] * load)
    returned = load * wave
    result = s11 + 2 * returned * s21 + returned**2 * s22
    result[:, :1] = s11[:, :1] + s21[:, :1] * returned
    for column, path in enumerate(paths, start=1):
        result[:, column] += (wave**2 * given_reflection_derivative(load, path))[:, 0]
    return result
