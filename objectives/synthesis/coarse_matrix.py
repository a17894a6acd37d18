"""Reads a `coupling_matrix` that serves as `coarse` without using any design variable.

Such a matrix is no model of the variables. It is a target, to which the search steers the matrix that it
extracts from each real solve.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from annotated_types import Ge, Gt

from ...forward.core.spec import Spec, Unit
from ...forward.coupled import CouplingMatrix
from ...forward.network.ports import port_pair
from ..errors import StudyError, Where, short_repr, suggestion
from ..goals.goal import Goal
from .coupling_matrix import check_request
from .mask import BAND_PASS, Mask, read_mask
from .matrix_design import MatrixRequest, target_filter


class CoarseMatrix(Spec):
    """The `coarse` section of a study whose `device` is a filter of coupled resonators.

    synthesize: the order, the zeros and the topology of the real filter. It is None if the matrix is listed.
    unloaded_q: that of the resonators, with which the target is centred.
    tunes: for each variable, the row and the column of the entry that it chiefly moves. The source is 0.
    """

    kind: Literal["coupling_matrix"] = "coupling_matrix"
    synthesize: MatrixRequest | None = None
    unloaded_q: Annotated[float, Unit(""), Gt(0)] | None = None
    tunes: dict[str, tuple[Annotated[int, Ge(0)], ...]] = {}


@dataclass(frozen=True)
class MatrixTarget:
    """A CoarseMatrix that has been checked against the study.

    goals: the indices of the goals that make up `mask`.
    tunes: the entry (row ≤ column) that a variable chiefly moves, by the variable's column in a point.
    listed: the target, if the study lists it.
    """

    section: CoarseMatrix
    mask: Mask
    goals: tuple[int, ...]
    tunes: Mapping[int, tuple[int, int]]
    listed: CouplingMatrix | None

    def filter(self) -> CouplingMatrix:
        """The filter to steer to. A synthesis may take a second, so it is left until the search begins."""
        if self.listed:
            return self.listed
        return target_filter(self.mask, self.section.synthesize or MatrixRequest(), self.section.unloaded_q)


def matrix_target(
    section: CoarseMatrix, listed: Any, goals: Sequence[Goal], names: Sequence[str], where: Where
) -> MatrixTarget:
    """`listed` is the section's CouplingMatrix or None, and `names` are those of the design variables."""
    of_two_ports = [i for i, goal in enumerate(goals) if max(port_pair(goal.measure.source) or [3]) <= 2]
    try:
        mask = read_mask([goals[index] for index in of_two_ports], BAND_PASS)
    except StudyError as error:
        raise StudyError(f"`coarse` is a coupling matrix, but {error.message}", error.where) from None
    order = listed.order if listed else None
    if request := section.synthesize:
        check_request(request, mask, (*where, "synthesize"))
        order = request.order
        if order is None and (section.tunes or not mask.stops):
            raise StudyError("give `order`, the number of resonators in your model", (*where, "synthesize"))
    in_mask = sorted({of_two_ports[band.index] for band in (*mask.passes, *mask.stops)})
    tunes = dict(
        _tuned_entry(name, entry, names, order or 0, (*where, "tunes", name))
        for name, entry in section.tunes.items()
    )
    return MatrixTarget(section, mask, tuple(in_mask), tunes, listed)


def _tuned_entry(
    name: str, entry: tuple[int, ...], names: Sequence[str], order: int, where: Where
) -> tuple[int, tuple[int, int]]:
    """The column of a variable that `tunes` names, and its entry. An input may omit `inputs.`."""
    known = [each for each in (name, f"inputs.{name}") if each in names]
    if not known:
        raise StudyError(f"{short_repr(name)} is no design variable; {suggestion(name, names)}", where)
    if len(entry) != 2 or max(entry) > order + 1 or entry in ((0, 0), (order + 1, order + 1)):
        raise StudyError(
            f"give [i, i] for resonator i from 1 to {order}, or [i, j] for a coupling, "
            f"where 0 is the source and {order + 1} the load",
            where,
        )
    return names.index(known[0]), (min(entry), max(entry))
