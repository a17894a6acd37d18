"""The derivatives of the peak field of a `DrivenGuide`.

A maximum does not change to first order when its place moves, so its derivative is that of a fixed `Probe`.
Only a peak at the end of a span of air, as on a slab's face, moves with that end.

The reading is Σ readings·waves over the groups. A group's own readings and matrix are smooth, and take the
finite differences of `finite_differences`. The waves may resonate, so they take a far shorter step, in which
each matrix moves along its derivative.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ..core.spec import Array, Complexes, Floats
from .bodies import Body, extent
from .discretisation import GroupMethod, is_nonideal
from .driven_guide import DrivenGuide, air_spans, excite
from .field_maxima import Maxima
from .field_sources import GroupSources, Probe
from .finite_differences import difference_terms, skin_difference_terms, wavenumber_step
from .group_cascade import GroupCascade
from .guide_modes import ScatteringBlock
from .scaled_design import Perturbation

# The step of the waves. Its relative error is about (Q·step)², and that of rounding 1e-16/step.
_STEP = 1e-7


class _GroupRates(NamedTuple):
    """The derivatives of a group's matrix, of its extent, and of the reading with the waves held fixed."""

    matrix: Array
    extent: Floats
    reading: Floats


class PeakDerivatives:
    """Differentiates the result of `guide.peaks`."""

    def __init__(self, guide: DrivenGuide, peaks: Sequence[tuple[Maxima, Floats]]) -> None:
        self.guide, self.discretisation = guide, guide.discretisation
        self.probes = [Probe(found.rows, found.z, found.weights) for found, _ in peaks]
        self.readings = guide.readings(self.probes)
        self._z, self._slopes = np.empty((2, len(guide.k)))
        for found, slopes in peaks:
            self._z[found.rows], self._slopes[found.rows] = found.z, slopes
        self._group_rates, self._block = cache(self._differences), cache(self._solve_block)

    def by(self, perturbation: Perturbation, load_rate: Array) -> Floats:
        """The derivative at each wavenumber. `load_rate` is that of the load's reflection."""
        guide, discretisation, k = self.guide, self.discretisation, self.guide.k
        total = self._by_geometry(perturbation, load_rate)
        terms: list[tuple[Floats | float, DrivenGuide]] = [
            (weight, DrivenGuide(guide.scaled, replace(discretisation, skin=skin), k, guide.load))
            for weight, skin in skin_difference_terms(discretisation.skin, perturbation.log_skin)
        ]
        if perturbation.log_cutoff:
            for step in (wavenumber_step(k), -wavenumber_step(k)):
                shifted = DrivenGuide(guide.scaled, discretisation, k * (1 + step), guide.load)
                terms.append((-0.5 * perturbation.log_cutoff / step, shifted))
        for weight, changed in terms:
            total += weight * _read(changed.readings(self.probes), changed.waves)
        return total

    def _by_geometry(self, perturbation: Perturbation, load_rate: Array) -> Floats:
        """The part of the derivative that is due to the bodies, the reference planes and the load."""
        guide, cascade, total = self.guide, self.guide.cascade, np.zeros(len(self.guide.k))
        size = max(
            np.abs([*perturbation.moves.values(), *perturbation.planes]).max(), np.abs(load_rate).max()
        )
        if not size:
            return total
        for step in (_STEP / size, -_STEP / size):
            blocks, extents, bodies = (
                list(cascade.blocks),
                np.array(cascade.extents),
                [*self.discretisation.bodies],
            )
            for (index, name), rate in perturbation.moves.items():
                number, rates = self.discretisation.locate(index)[0], self._group_rates(index, name)
                blocks[number] = blocks[number]._replace(
                    matrix=blocks[number].matrix + step * rate * rates.matrix
                )
                extents[number] += step * rate * rates.extent
                bodies[index] = bodies[index].moved(step, {name: rate})
                total += rate * rates.reading / 2
            planes = np.add(guide.scaled.planes, step * np.array(perturbation.planes)).tolist()
            moved = GroupCascade(self.discretisation, guide.k, blocks, extents.tolist())
            reading = _read(self.readings, excite(moved, planes, guide.load + step * load_rate))
            ends = air_spans(guide.scaled, bodies, planes[1]).ravel()
            total += (reading + self._slopes * ends[self._nearest_ends()]) / (2 * step)
        return total

    def _nearest_ends(self) -> Array:
        """For each peak, the index of the nearer end of its span among the flattened `air_spans`."""
        scaled = self.guide.scaled
        ends = air_spans(scaled, self.discretisation.bodies, scaled.planes[1]).ravel()
        return np.abs(self._z[:, None] - ends).argmin(axis=1)

    def _differences(self, index: int, name: str) -> _GroupRates:
        """The rates of the group that holds body `index`, by that body's field `name`."""
        guide, discretisation = self.guide, self.discretisation
        number, place = discretisation.locate(index)
        group, shape = discretisation.groups[number], guide.cascade.shapes[number]
        origin = discretisation.members(group)[0].z
        matrix, faces = np.zeros_like(guide.cascade.blocks[number].matrix), np.zeros(2)
        readings = np.zeros_like(self.readings[number])
        forward = is_nonideal(discretisation.bodies, discretisation.skin)
        terms = difference_terms(shape[place], name, discretisation.digits, forward)
        if name == "offset" and discretisation.centred:
            # The field is even, and an offset adds only an odd part to first order.
            terms = []
        for weight, body, refit in terms:
            changed = (*shape[:place], body, *shape[place + 1 :])
            method = group.method.refit(changed) if refit else group.method
            if changed == shape or (len(shape) == 1 and name == "z"):
                block, solved = guide.cascade.blocks[number], shape
            else:
                block, solved = self._block(changed, method), changed
            matrix += weight * block.matrix
            faces += weight * np.array(extent(changed))
            if changed == shape:
                readings += weight * self.readings[number]
            else:
                where = GroupSources(
                    solved, origin + body.z - solved[place].z, method, discretisation.centred
                )
                readings += weight * guide.group_readings(self.probes, where, block.sources)
        return _GroupRates(matrix, faces, _read([readings], [guide.waves[number]]))

    def _solve_block(self, shape: tuple[Body, ...], method: GroupMethod) -> ScatteringBlock:
        return method.block(shape, self.guide.cascade.modes)


def _read(readings: Sequence[Complexes], waves: Sequence[Complexes]) -> Floats:
    return np.sum(
        [(each * wave).sum(axis=1).real for each, wave in zip(readings, waves, strict=True)], axis=0
    )
