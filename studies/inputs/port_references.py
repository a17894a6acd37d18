"""Reconciles the reference impedances of a study's loads and targets with those of its device's ports."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...forward.network.ports import port_count
from ...objectives.errors import Where
from ...objectives.parsing.documents import with_value
from ...objectives.problem import Problem
from ...objectives.verification.frequency_sweep import Sweep
from .data_files import DataSource, PortImpedances, is_target


def renormalise_to_ports(
    sources: Mapping[Where, DataSource], document: Any, problem: Problem
) -> tuple[Any, list[str]]:
    """Returns the document with its loads and targets renormalised to the device's ports, and any warnings.

    If no table needs renormalising, the document returned is the same object.
    """
    warnings = []
    designs = list(problem.family.sample_designs()) if sources else []
    for where, source in sources.items():
        states = problem.goals[int(where[1])].spans if is_target(where) else problem.family.trees
        if is_target(where) and problem.traits.is_opaque:
            continue
        if is_target(where):
            warnings += source.port_warnings(max(2, port_count(problem.family.device.measures())))
        ports: set[PortImpedances] = {
            devices[state].port_impedances() for devices in designs for state in states
        }
        referred, warning = source.renormalise(ports)
        if referred is not source:
            document = with_value(document, where, {"table": referred.table()})
        if warning:
            warnings.append(warning)
    return document, warnings


def solver_reference_warnings(sources: Mapping[Where, DataSource], sweep: Sweep) -> list[str]:
    """Warns of each target whose ports or reference impedances differ from those of the user's own solver.

    Such a target cannot be renormalised. The solver reveals its reference only with a result, and does not
    say whether that reference is merely nominal.
    """
    frequency, rows = np.unique(sweep.frequency, return_index=True)
    count = max([2, *map(port_count, sweep.measures.values())])
    targets = [source for where, source in sources.items() if is_target(where)]
    warnings = [warning for source in targets for warning in source.port_warnings(count)]
    for ports in filter(None, sweep.references.values()):
        for source in targets:
            reference = source.data.reference
            if reference and not source.refers_to_device:
                model_reference = replace(ports, ohms=ports.ohms[rows])
                if not reference.resampled(source.data.frequency, frequency).agrees_with(model_reference):
                    warnings.append(
                        source.unconverted_warning(f"refers to {reference}, unlike the model's {ports}")
                    )
    return warnings
