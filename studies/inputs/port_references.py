"""Brings a study's data files to the impedances of its device's ports, or says why it cannot."""

from collections.abc import Mapping
from typing import Any

from ...forward.reference import Reference
from ...forward.spec import Floats
from ...objectives.errors import Where
from ...objectives.language.documents import with_value
from ...objectives.problem import Problem
from .data_files import Ports, Source, is_target


def referred_to_ports(
    sources: Mapping[Where, Source], document: Any, problem: Problem
) -> tuple[Any, list[str]]:
    """The document with renormalised tables, or the same object if none needs it; and the warnings."""
    warnings = []
    designs = list(problem.family.extremes()) if sources else []
    for where, source in sources.items():
        states = problem.goals[int(where[1])].spans if is_target(where) else problem.family.trees
        if is_target(where) and problem.needs.is_opaque:
            continue
        ports: set[Ports] = {devices[state].port_impedances() for devices in designs for state in states}
        referred, warning = source.referred_to(ports)
        if referred is not source:
            document = with_value(document, where, {"table": referred.table()})
        warnings += [warning] if warning else []
    return document, warnings


def against_own_solver(sources: Mapping[Where, Source], frequency: Floats, ports: Reference) -> list[str]:
    """The user's own solver tells its reference only with a result, and not whether that is nominal."""
    return [
        source.as_it_is(f"refers to {source.data.reference}, unlike the model's {ports}")
        for where, source in sources.items()
        if is_target(where)
        and source.data.reference
        and not source.is_accepted
        and not source.fits(ports.resampled(frequency, source.data.frequency))
    ]
