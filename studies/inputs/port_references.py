"""Brings a study's data files to the impedances of its device's ports, or says why it cannot."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...objectives.errors import Where
from ...objectives.parsing.documents import with_value
from ...objectives.problem import Problem
from ...objectives.verification.sweep import Sweep
from .data_files import Ports, Source, is_target


def referred_to_ports(
    sources: Mapping[Where, Source], document: Any, problem: Problem
) -> tuple[Any, list[str]]:
    """The document with renormalised tables, or the same object if none needs it; and the warnings."""
    warnings = []
    designs = list(problem.family.extremes()) if sources else []
    for where, source in sources.items():
        states = problem.goals[int(where[1])].spans if is_target(where) else problem.family.trees
        if is_target(where) and problem.traits.is_opaque:
            continue
        ports: set[Ports] = {devices[state].port_impedances() for devices in designs for state in states}
        referred, warning = source.referred_to(ports)
        if referred is not source:
            document = with_value(document, where, {"table": referred.table()})
        warnings += [warning] if warning else []
    return document, warnings


def against_own_solver(sources: Mapping[Where, Source], sweep: Sweep) -> list[str]:
    """The user's own solver tells its reference only with a result, and not whether that is nominal."""
    frequency, rows = np.unique(sweep.frequency, return_index=True)
    warnings = []
    for ports in filter(None, sweep.references.values()):
        for where, source in sources.items():
            own = source.data.reference
            if is_target(where) and own and not source.is_accepted:
                theirs = replace(ports, ohms=ports.ohms[rows])
                if not own.resampled(source.data.frequency, frequency).agrees_with(theirs):
                    warnings.append(source.as_it_is(f"refers to {own}, unlike the model's {ports}"))
    return warnings
