"""The form in which a real filter's coupling matrix is steered, and what `tunes` says of its entries.

Any form with the right zeros can be steered. But only in the real filter's own form does a variable move just
a few entries, nearly linearly. That takes the fewest steps, and lets several variables be tried in one solve.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import chain, combinations, islice

import numpy as np

from ....forward.core.spec import Array, Floats
from ....forward.coupled.extraction import topology_of
from ....forward.coupled.matrix_fit import FilterModel
from ....forward.coupled.response import response
from ....forward.coupled.topology import cascade, fold, main_line_signs, transmission_zeros, zero_count

Tunes = Mapping[int, tuple[int, int]]
# Turns a matrix into another with the same response.
Rotation = Callable[[Floats], Floats]

# A variable is expected to move an entry beside its own, and any other, by these shares of the entry's slope.
_NEIGHBOUR, _DISTANT = 0.1, 0.02
# The logarithm of a weaker main coupling would be mostly noise.
_WEAKEST = 1e-3
# Two zeros among twelve resonators have fewer cascades than this. Many more would take long to compare.
_MAX_CASCADES = 150


class MatrixForm:
    """The form to which `rotation` leads, the target in it, and the quantities that describe a filter there.

    These are the `free` entries on and above the diagonal, then the loss and the warp. A main coupling is
    given by its logarithm, since it goes as a power or an exponential of a window or a gap.
    """

    def __init__(self, target: Floats, rotation: Rotation = np.copy) -> None:
        signs = main_line_signs(target)
        self._rotation, self.target = rotation, rotation(target * np.outer(signs, signs))
        self.free = topology_of(self.target)
        for i, j in np.argwhere(np.triu(self.free, 3)):
            # Symmetric zeros need no diagonal coupling, but a real filter's zeros are never quite so.
            if (j - i) % 2 and not self.free[i, j - 1]:
                self.free[i + 1, j] = self.free[j, i + 1] = True
        self.rows, self.columns = np.nonzero(np.triu(self.free))
        self._is_main = self.columns == self.rows + 1

    def rotated(self, model: FilterModel) -> FilterModel:
        """The same filter in this form. A rotation may reverse the load's sign, which a feed takes up."""
        moved = replace(model, matrix=self._rotation(model.matrix) * self.free, free=self.free)
        before, after = (response(each.matrix, np.zeros(1), each.loss)[0, 1] for each in (model, moved))
        feeds = model.feeds.copy()
        feeds[1, 1] += np.pi * ((after * before.conjugate()).real < 0)
        return replace(moved, feeds=feeds)

    def entries(self, matrix: Floats) -> Floats:
        """The quantities of a matrix, without the loss and the warp."""
        entries = matrix[self.rows, self.columns]
        return np.where(self._is_main, np.log(np.maximum(np.abs(entries), _WEAKEST)), entries)

    def quantities(self, model: FilterModel) -> Floats:
        return np.r_[self.entries(model.matrix), model.loss, model.warp]

    def matrix(self, quantities: Floats) -> tuple[Floats, Floats]:
        """The matrix with these quantities, and the derivative of each free entry by its quantity."""
        entries, matrix = quantities[:-2].copy(), np.zeros(self.target.shape)
        entries[self._is_main] = np.exp(np.minimum(entries[self._is_main], -np.log(_WEAKEST)))
        matrix[self.rows, self.columns] = matrix[self.columns, self.rows] = entries
        return matrix, np.where(self._is_main, entries, 1.0)

    def pattern(self, tunes: Tunes, size: int) -> Floats:
        """The expected slope of each quantity by each of `size` variables, as SensitivityModel takes it."""
        pattern = np.ones((len(self.rows) + 2, size))
        for variable, nodes in tuned_nodes(tunes, len(self.target)).items():
            pattern[:-2, variable] = _DISTANT
            for pair in nodes:
                ends = np.isin([self.rows, self.columns], pair)
                distance = np.abs(self.rows[:, None] - pair).min(axis=1)
                is_near = ends.any(axis=0) | ((self.rows == self.columns) & (distance == 1))
                own = np.where(ends.all(axis=0), 1.0, _NEIGHBOUR * is_near)
                pattern[:-2, variable] = np.maximum(pattern[:-2, variable], own)
        return pattern / pattern.max(axis=1, keepdims=True)

    def scatter(
        self, start: Floats, probes: list[tuple[Floats, list[int]]], tunes: Tunes, size: int
    ) -> float:
        """How widely moves of the variables spread over this form's entries. It is least in the real form.

        `probes` holds the matrix after each move from `start`, and the variables that moved. The sum of the
        changes' sizes is least where few entries change. Those that `tunes` expects count for little.
        """
        try:
            with np.errstate(all="ignore"):
                first, *others = map(self._rotation, [start, *(matrix for matrix, _ in probes)])
        except (np.linalg.LinAlgError, IndexError):  # The real filter has fewer zeros than this form.
            return math.inf
        total, pattern = np.abs(first[~self.free]).sum(), self.pattern(tunes, size)[:-2]
        for matrix, (_, group) in zip(others, probes, strict=True):
            weights = 1 + _NEIGHBOUR - pattern[:, group].max(axis=1)
            total += np.abs(matrix - first)[self.rows, self.columns] @ weights
        return float(np.nan_to_num(total, nan=math.inf))


def tuned_nodes(tunes: Tunes, size: int) -> dict[int, list[tuple[int, int]]]:
    """The entries that each variable may move in a matrix of `size` rows.

    If no variable is named for an entry's mirror image, the filter may be symmetric, and share the variable.
    """
    nodes = {}
    for variable, (i, j) in tunes.items():
        mirror = size - 1 - j, size - 1 - i
        nodes[variable] = [(i, j)] if mirror in tunes.values() else [(i, j), mirror]
    return nodes


def probe_groups(tunes: Tunes, free: Array, size: int) -> list[list[int]]:
    """Groups of the `free` variables that can be moved in one solve, since they share no node.

    A coupling's variable detunes both its resonators, so those count as its own. This is the greedy colouring
    of Curtis, Powell and Reid. A variable that `tunes` does not name is alone in its group.
    """
    nodes = {variable: set(np.ravel(pairs)) for variable, pairs in tuned_nodes(tunes, size).items()}
    groups: list[list[int]] = []
    # In this order the main line takes two groups, and the resonators fill the gaps that the others leave.
    for variable in sorted(
        tunes, key=lambda v: (tunes[v][1] - tunes[v][0] != 1, len(nodes[v]) < 2, tunes[v])
    ):
        group = next((g for g in groups if not any(nodes[variable] & nodes[other] for other in g)), None)
        if group is None:
            groups.append([variable])
        else:
            group.append(variable)
    return groups + [[variable] for variable in np.flatnonzero(free).tolist() if variable not in tunes]


def forms_for(target: Floats, tunes: Tunes) -> list[MatrixForm]:
    """The forms with the target's response that have the most of the entries in `tunes`.

    They are the target's own, the folded form and the cascades, each of those also from the other end.
    """
    rotations: list[Rotation] = [np.copy]
    if count := zero_count(topology_of(target)):
        layouts = islice(_layouts(len(target) - 3, tuple(range(count))), _MAX_CASCADES)
        standard: list[Rotation] = [_folded, *(partial(_cascaded, layout) for layout in layouts)]
        rotations += [*standard, *(partial(_from_other_end, rotation) for rotation in standard)]
    forms = [MatrixForm(target, rotation) for rotation in rotations]
    counts = [sum(form.free[entry] for entry in tunes.values()) for form in forms]
    return [form for form, count in zip(forms, counts, strict=True) if count == max(counts)]


def _layouts(links: int, zeros: tuple[int, ...]) -> Iterator[list[tuple[int, ...]]]:
    """Every chain of sections that spans so many main couplings, as the numbers of the zeros in each."""
    if links == 0 and not zeros:
        yield []
    # A quadruplet packs the zeros most densely, with two in three links.
    elif 3 * len(zeros) <= 2 * links:
        for section in chain(*(combinations(zeros, size) for size in (1, 2, 0))):
            others = tuple(zero for zero in zeros if zero not in section)
            yield from ([section, *rest] for rest in _layouts(links - len(section) - 1, others))


def _folded(matrix: Floats) -> Floats:
    return fold(matrix)[0]


def _cascaded(layout: list[tuple[int, ...]], matrix: Floats) -> Floats:
    zeros = np.sort(transmission_zeros(matrix, sum(map(len, layout))))
    return cascade(matrix, [zeros[list(section)].tolist() for section in layout])


def _from_other_end(rotation: Rotation, matrix: Floats) -> Floats:
    return rotation(matrix[::-1, ::-1])[::-1, ::-1]
