"""Reads and checks a study's `coarse` device, which is a fast model of an expensive solver."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...forward.coupled import CouplingMatrix
from ..errors import StudyError
from ..goals.goal import Goal
from ..goals.measures import read_measure
from ..parsing.family import Family
from ..parsing.frequencies import check_span
from ..parsing.scope import Scope
from ..parsing.template import NumberLeaf, SpecNode, build, device_type, leaves, read_device, read_fixed
from ..parsing.variables import Space
from ..synthesis.coarse_matrix import CoarseMatrix, MatrixTarget, matrix_target

_WHERE = ("coarse",)


class _FixedMatrix(NamedTuple):
    """A `coupling_matrix` that uses no variable: its section, and its device if it lists its matrix."""

    section: CoarseMatrix
    listed: CouplingMatrix | None


_Templates = dict[str, SpecNode] | _FixedMatrix


def coarse_trees(document: Mapping[str, Any], scopes: Sequence[Scope]) -> _Templates:
    """Return the coarse device's template in each state, or {} if the study has no `coarse`.

    The coarse device may use the study's named variables, but cannot declare its own.
    """
    if (raw := document.get("coarse")) is None:
        return {}
    if device_type(raw, _WHERE) is CouplingMatrix:
        return _read_matrix(raw, scopes)
    return _read_trees(raw, scopes)


def _read_trees(raw: Mapping[str, Any], scopes: Sequence[Scope]) -> dict[str, SpecNode]:
    return {scope.state: read_device(raw, _WHERE, scope, fixed=True) for scope in scopes}


def _read_matrix(raw: Mapping[str, Any], scopes: Sequence[Scope]) -> _Templates:
    """A matrix that uses variables is a coarse model like any other. Without them it is a target."""
    if "synthesize" in raw:
        if key := min(raw.keys() & {"centre", "bandwidth", "matrix"}, default=None):
            raise StudyError(f"`synthesize` chooses this from the goals; remove {key}", (*_WHERE, key))
        section = {**raw, "synthesize": raw["synthesize"] or {}}
        return _FixedMatrix(read_fixed(CoarseMatrix, section, _WHERE), None)
    if "matrix" not in raw:
        raise StudyError("add `synthesize: {order: N}`, with your model's number of resonators", _WHERE)
    trees = _read_trees({key: value for key, value in raw.items() if key != "tunes"}, scopes)
    if not columns_of(trees):
        section = read_fixed(CoarseMatrix, {"tunes": raw.get("tunes") or {}}, _WHERE)
        return _FixedMatrix(section, build(trees[scopes[0].state], np.empty(0)))
    if "tunes" in raw:
        raise StudyError("this matrix uses the variables itself; remove tunes", (*_WHERE, "tunes"))
    return trees


def columns_of(trees: Mapping[str, SpecNode]) -> set[int]:
    """Return the columns of the design variables on which these templates depend."""
    all_leaves = (leaf for tree in trees.values() for _, leaf in leaves(tree))
    return {
        c
        for leaf in all_leaves
        for c in (leaf.expression.columns if isinstance(leaf, NumberLeaf) else [leaf.column])
    }


def coarse_family(
    trees: _Templates, space: Space, goals: Sequence[Goal], scopes: Sequence[Scope]
) -> Family | MatrixTarget | None:
    """Build the coarse device's family, and check that it offers every goal's measure and frequencies.

    Returns None if the study has no coarse device or no design variables. For a coupling matrix that uses
    none of them, it returns the target.
    """
    if not trees or not space.size:
        return None
    if isinstance(trees, _FixedMatrix):
        return matrix_target(*trees, goals, [variable.name for variable in space.variables], _WHERE)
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
            for measure in goal.measure.inputs:
                read_measure(measure.text, devices[0], span is not None, _WHERE)
            if span:
                check_span(devices, span, _WHERE, prefix=f"for the goal {goal.name}: ")
    return family
