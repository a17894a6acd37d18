"""Reads and checks a study's `coarse` device, which is a fast model of an expensive solver."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import StudyError
from ..goals.goal import Goal
from ..goals.measures import read_measure
from ..parsing.family import Family
from ..parsing.frequencies import check_span
from ..parsing.scope import Scope
from ..parsing.template import NumberLeaf, SpecNode, leaves, read_device
from ..parsing.variables import Space

_WHERE = ("coarse",)


def coarse_trees(document: Mapping[str, Any], scopes: Sequence[Scope]) -> dict[str, SpecNode]:
    """Return the coarse device's template in each state, or {} if the study has no `coarse`.

    The coarse device may use the study's named variables, but cannot declare its own.
    """
    if document.get("coarse") is None:
        return {}
    return {scope.state: read_device(document["coarse"], _WHERE, scope, fixed=True) for scope in scopes}


def columns_of(trees: Mapping[str, SpecNode]) -> set[int]:
    """Return the columns of the design variables on which these templates depend."""
    all_leaves = (leaf for tree in trees.values() for _, leaf in leaves(tree))
    return {
        c
        for leaf in all_leaves
        for c in (leaf.expression.columns if isinstance(leaf, NumberLeaf) else [leaf.column])
    }


def coarse_family(
    trees: dict[str, SpecNode], space: Space, goals: Sequence[Goal], scopes: Sequence[Scope]
) -> Family | None:
    """Build the coarse device's family, and check that it offers every goal's measure and frequencies.

    Returns None if the study has no coarse device or no design variables.
    """
    if not trees or not space.size:
        return None
    if not columns_of(trees):
        raise StudyError(
            "it uses no variable; name them under `variables`, and use them in both devices", _WHERE
        )
    try:
        family = Family(space, trees, scopes=scopes)
    except StudyError as error:
        where = error.where if error.where[:1] == _WHERE else (*_WHERE, *error.where[1:])
        raise StudyError(error.message, where) from None
    for goal in (goal for goal in goals if not goal.parameters):
        for state, span in goal.spans.items():
            devices = [by_state[state] for by_state in family.sample_designs()]
            read_measure(goal.measure.text, devices[0], span is not None, _WHERE)
            if span:
                check_span(devices, span, _WHERE, prefix=f"for the goal {goal.name}: ")
    return family
