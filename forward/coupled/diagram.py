"""Lays out the diagram of a filter's topology: on a plane for pages, and as text for a terminal."""

from collections.abc import Sequence

import numpy as np

from ..core.spec import Floats, Number, Spec

# An arc rises by this fraction of its span, so that a longer one clears those inside it.
_RISE = 0.25
# The characters from one node to the next in the text.
_PITCH = 4


class Node(Spec):
    """A port or a resonator."""

    name: str
    """Its label: "S", a resonator's number, or "L"."""
    x: Number
    """Its place to the right, in units of the nodes' spacing."""
    y: Number
    """Its place downwards, in the same units."""
    is_port: bool
    """Whether it is the source or the load."""


class Link(Spec):
    """A coupling between two nodes."""

    first: int
    """The index of one node."""
    second: int
    """The index of the other."""
    entry: Number
    """Its value in the normalised matrix."""
    is_main: bool
    """Whether it lies on the main line."""
    rise: Number
    """How far its middle lies above the straight line, in units of the nodes' spacing."""


class Diagram(Spec):
    """A topology."""

    nodes: tuple[Node, ...]
    """The source, the resonators and the load."""
    links: tuple[Link, ...]
    """The couplings that are not 0."""
    text: tuple[str, ...]
    """The same in lines of plain characters."""


def node_names(order: int) -> list[str]:
    return ["S", *map(str, range(1, order + 1)), "L"]


def coupled_pairs(matrix: Floats) -> list[tuple[int, int]]:
    """The pairs of nodes that couple: first the main line, and then the others by their span."""
    pairs = [(i, j) for i, j in np.argwhere(np.triu(matrix, 1)).tolist()]
    return sorted(pairs, key=lambda pair: pair[1] - pair[0])


def topology_diagram(matrix: Floats) -> Diagram:
    """A folded filter lies in two rows. Any other lies in one, with arcs for its cross couplings."""
    load, names, pairs = len(matrix) - 1, node_names(len(matrix) - 2), coupled_pairs(matrix)
    cross = [(i, j) for i, j in pairs if j > i + 1]
    # Both diagonals of one square would cross, and so would their labels.
    diagonals = {i + j - load for i, j in cross} - {0}
    is_folded = bool(cross) and diagonals in (set(), {1}, {-1})
    nodes = []
    for index, name in enumerate(names):
        x, y = index, 0.0
        if is_folded:
            x, y = min(index, load - index), (1 + np.sign(2 * index - load)) / 2
        nodes.append(Node(name=name, x=x, y=y, is_port=index in (0, load)))
    links = []
    for i, j in pairs:
        rise = 0.0 if is_folded or j == i + 1 else _RISE * (j - i)
        links.append(Link(first=i, second=j, entry=matrix[i, j], is_main=j == i + 1, rise=rise))
    return Diagram(nodes=tuple(nodes), links=tuple(links), text=_as_text(matrix, names, cross))


def _as_text(matrix: Floats, names: Sequence[str], cross: Sequence[tuple[int, int]]) -> tuple[str, ...]:
    """The main line, and under it a bracket with the sign of each cross coupling, the shortest first."""
    main = "".join(
        name.ljust(_PITCH, "-" if matrix[index, index + 1] else " ") for index, name in enumerate(names[:-1])
    )
    rows: list[list[str]] = []
    for i, j in cross:
        left, right = _PITCH * i, _PITCH * j
        # The bracket goes under every earlier one that it overlaps.
        level = max((n + 1 for n, row in enumerate(rows) if set(row[left + 1 : right]) != {" "}), default=0)
        if level == len(rows):
            rows.append([" "] * (len(main) + 1))
        sign = "(+)" if matrix[i, j] > 0 else "(-)"
        rows[level][left : right + 1] = f"'{sign.center(right - left - 1, '.')}'"
        for row in rows[:level]:
            row[left] = row[right] = "|"
    return (main + names[-1], *("".join(row).rstrip() for row in rows))
