"""The S-parameters at the reference planes, and their derivatives by the adjoint method.

By reciprocity, a change δM of one group's scattering matrix changes S_ij by a_iᵀ δM a_j, where a_i holds the
waves incident on the group when port i is driven. One solution of the cascade therefore serves every
derivative by a body's field. δM is a finite difference of that group alone, except for a perfect post
(Hadamard's formula) and for the position of a lone body (a change of the lengths beside it). Derivatives by
the cutoff frequency and the skin effect are finite differences of the whole cascade.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from ..core.batch import Batch
from ..core.spec import Array, Complexes, Floats
from ..network.load import load_reflection, load_reflection_derivative
from .bodies import Body, extent
from .discretisation import Discretisation, is_nonideal
from .fast_sweep import interpolate_dense_sweep, split_wavenumbers
from .finite_differences import difference_terms, skin_difference_terms, wavenumber_step
from .group_cascade import GroupCascade
from .mesh import Mesh
from .scaled_design import Perturbation, ScaledDesign
from .surface_currents import post_sensitivity

if TYPE_CHECKING:
    from .device import WaveguideObstacles

# Each chunk of frequencies solves every group again, so chunks must be large for the time to stay
# proportional to the number of groups.
MAX_NUMBERS_IN_MEMORY = 16_000_000


def scattering(
    scaled: ScaledDesign, discretisation: Discretisation, k: Floats, perturbations: Sequence[Perturbation]
) -> Complexes:
    """S and then its derivative by each perturbation, of shape (len(k), 2, 2, 1 + len(perturbations))."""

    def in_chunks(k: Floats) -> Complexes:
        parts = split_wavenumbers(k, discretisation.numbers_per_frequency, MAX_NUMBERS_IN_MEMORY)
        return np.concatenate(
            [_with_derivatives(scaled, discretisation, part, perturbations) for part in parts]
        )

    # Finite differences are too noisy to be interpolated to rounding error.
    return in_chunks(k) if perturbations else interpolate_dense_sweep(in_chunks, k)


def _with_derivatives(
    scaled: ScaledDesign, discretisation: Discretisation, k: Floats, perturbations: Sequence[Perturbation]
) -> Complexes:
    cascade = GroupCascade(discretisation, k)
    shift = _plane_shift(scaled, cascade)
    derivatives = _BodyDerivatives(cascade)
    columns = [shift * cascade.scattering]
    for perturbation in perturbations:
        port_1, port_2 = perturbation.planes
        total = port_2 * derivatives.length_derivative(-1) - port_1 * derivatives.length_derivative(0)
        for (index, name), rate in perturbation.moves.items():
            total = total + rate * derivatives.by_field(index, name)
        columns.append(shift * total)
        if perturbation.log_cutoff:
            columns[-1] -= perturbation.log_cutoff * _by_log_wavenumber(scaled, discretisation, k)
        for weight, skin in skin_difference_terms(discretisation.skin, perturbation.log_skin):
            columns[-1] += weight * _at_planes(scaled, GroupCascade(replace(discretisation, skin=skin), k))
    return np.stack(columns, axis=-1)


def _plane_shift(scaled: ScaledDesign, cascade: GroupCascade) -> Complexes:
    """The factors that move each entry of S from the outer faces of the cascade to the reference planes."""
    depths = np.array([scaled.planes[0] - cascade.extents[0][0], cascade.extents[-1][1] - scaled.planes[1]])
    return np.exp(cascade.gamma[:, :1, None] * (depths[:, None] + depths))


def _at_planes(scaled: ScaledDesign, cascade: GroupCascade) -> Complexes:
    return _plane_shift(scaled, cascade) * cascade.scattering


def _by_log_wavenumber(scaled: ScaledDesign, discretisation: Discretisation, k: Floats) -> Complexes:
    """∂S/∂(ln k) by a central difference."""
    step = wavenumber_step(k)
    cascade = GroupCascade(discretisation, np.concatenate([k * (1 + step), k * (1 - step)]))
    above, below = np.split(_at_planes(scaled, cascade), 2)
    return (above - below) / (2 * step[:, None, None])


class _BodyDerivatives:
    """The derivatives of a cascade's S by the fields of its bodies, with the ports held still."""

    def __init__(self, cascade: GroupCascade) -> None:
        self.cascade = cascade
        self.length_derivative = cache(cascade.length_derivative)
        self._incident = cache(cascade.incident)
        self._differences: dict[tuple[tuple[Body, ...], int, str], tuple[Array, float, float]] = {}

    def by_field(self, index: int, name: str) -> Array | float:
        """∂S by the field `name` of body `index`, of shape (len(k), 2, 2), or 0 where symmetry cancels it."""
        discretisation = self.cascade.discretisation
        number, place = discretisation.locate(index)
        block, shape = self.cascade.blocks[number], self.cascade.shapes[number]
        if name == "offset" and discretisation.centred:
            return 0.0
        if name == "z" and len(shape) == 1:
            return self.length_derivative(number) - self.length_derivative(number + 1)
        incident = self._incident(number)
        orders = discretisation.groups[number].method.orders
        if shape[place].is_post and isinstance(orders, Mesh) and not discretisation.skin:
            return post_sensitivity(
                shape, orders, discretisation.centred, place, name, block.sources @ incident
            )
        if (shape, place, name) not in self._differences:
            self._differences[shape, place, name] = self._difference(number, place, name)
        matrix, near, far = self._differences[shape, place, name]
        moved_faces = near * self.length_derivative(number) - far * self.length_derivative(number + 1)
        return incident.mT @ matrix @ incident + moved_faces

    def _difference(self, number: int, place: int, name: str) -> tuple[Array, float, float]:
        """Finite-difference derivatives of a group's matrix, and of the z of its near and far faces."""
        cascade, discretisation = self.cascade, self.cascade.discretisation
        shape, method = cascade.shapes[number], discretisation.groups[number].method
        matrix, faces = np.zeros_like(cascade.blocks[number].matrix), np.zeros(2)
        for weight, body, refit in difference_terms(
            shape[place],
            name,
            method.accuracy_request.digits,
            forward=is_nonideal(discretisation.bodies, discretisation.skin),
        ):
            changed = (*shape[:place], body, *shape[place + 1 :])
            if changed == shape:
                block = cascade.blocks[number]
            else:
                block = (method.refit(changed) if refit else method).block(changed, cascade.modes)
            matrix += weight * block.matrix
            faces += weight * np.array(extent(changed))
        return matrix, faces[0], faces[1]


def terminate_in_load(
    design: "WaveguideObstacles", frequency: Floats, two_port: Complexes, paths: tuple[str, ...]
) -> Complexes:
    """End the two-port in the design's load, which is known only by its reflection Γ of TE10.

    The wave incident on the load is w = S21/(1 − S22·Γ), and the input reflection is S11 + S21·Γ·w.
    `two_port` is a result of `scattering`. Returns the input reflection and then its derivative by each path,
    of shape (len(frequency), 1, 1 + len(paths)).
    """
    load = load_reflection(Batch(design), frequency).T
    s11, s21, s22 = two_port[:, 0, 0], two_port[:, 0, 1], two_port[:, 1, 1]
    wave = s21[:, :1] / (1 - s22[:, :1] * load)
    returned = load * wave
    result = s11 + 2 * returned * s21 + returned**2 * s22
    result[:, :1] = s11[:, :1] + s21[:, :1] * returned
    for column, path in enumerate(paths, start=1):
        result[:, column] += (wave**2 * load_reflection_derivative(load, path))[:, 0]
    return result[:, None]
