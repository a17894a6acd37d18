"""A study's `coarse`: a second, quick device over the same variables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...forward.core.errors import DeviceError
from ..errors import StudyError
from ..goals.goal import Goal
from ..goals.measures import read_measure
from ..parsing.family import Family
from ..parsing.scope import Scope
from ..parsing.template import Node, Slot, leaves, read_device
from ..parsing.variables import Space

_WHERE = ("coarse",)


def coarse_trees(document: Mapping[str, Any], scopes: Sequence[Scope]) -> dict[str, Node]:
    """By state; empty without the key. It declares no variable of its own."""
    if document.get("coarse") is None:
        return {}
    return {scope.state: read_device(document["coarse"], _WHERE, scope, fixed=True) for scope in scopes}


def columns_of(trees: Mapping[str, Node]) -> set[int]:
    """The variables that these devices depend on."""
    every = (leaf for tree in trees.values() for _, leaf in leaves(tree))
    return {
        c for leaf in every for c in (leaf.expression.columns if isinstance(leaf, Slot) else [leaf.column])
    }


def coarse_family(trees: dict[str, Node], space: Space, goals: Sequence[Goal]) -> Family | None:
    """Checked to answer every goal. None where there is nothing for it to steer."""
    if not trees or not space.size:
        return None
    if not columns_of(trees):
        raise StudyError(
            "it uses no variable; name them under `variables`, and use them in both devices", _WHERE
        )
    try:
        family = Family(space, trees)
    except StudyError as error:
        where = error.where if error.where[:1] == _WHERE else (*_WHERE, *error.where[1:])
        raise StudyError(error.message, where) from None
    for goal in (goal for goal in goals if not goal.parameters):
        for state, span in goal.spans.items():
            devices = [by_state[state] for by_state in family.extremes()]
            read_measure(goal.reading.text, devices[0], span is not None, _WHERE)
            refusals = []
            for device in devices if span else ():
                try:
                    device.check_frequencies(np.array(span.points if span else ()))
                except DeviceError as error:
                    refusals.append(str(error))
            if len(refusals) == len(devices):
                raise StudyError(f"for the goal {goal.name}: {refusals[0]}", _WHERE)
    return family
