"""The design with which `diagnose` compares a built filter, and how a run of the user's own solver gives one.

Such a run is not solved again. Its stored response is the design, and the matrix to which the search steered
it tells the topology.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...forward.core.errors import SolverError
from ...forward.core.spec import Complexes, Floats
from ...forward.coupled import CouplingMatrix
from ...objectives.diagnosis.designed_filter import WAVES, DesignedFilter, simulated_filter
from ...objectives.diagnosis.sweep_fit import entry_name
from ...objectives.errors import StudyError
from ...objectives.verification.frequency_sweep import Sweep
from ..charts.network import merged_wave
from ..errors import RunError
from ..results.result import read_sweep
from ..store import storage
from ..store.solve_file import SolveFile
from ..study import Study


class BuiltDesign(NamedTuple):
    """A fixed study. For the user's own solver it holds the target matrix, and `simulated` is the design."""

    study: Study
    simulated: DesignedFilter | None = None
    warnings: tuple[str, ...] = ()

    def tracked_in(self, tracking: Mapping[str, Any]) -> "BuiltDesign":
        """The design with this `tracking` section in its study."""
        return self._replace(
            study=self.study.with_document({**self.study.document, "tracking": dict(tracking)})
        )


def steered_design(folder: Path) -> BuiltDesign | None:
    """The design of a run of the user's own solver that a coupling matrix steered, or None for any other."""
    if not (path := folder / storage.TARGET_MATRIX).exists():
        return None
    stored, result = storage.read_json(path), storage.read_json(folder / storage.RESULT)
    if not result["verified"]:
        raise StudyError("this run has no verified design; finish it with `resume`", file=str(folder))
    target = CouplingMatrix(centre=stored["centre"], bandwidth=stored["bandwidth"], matrix=stored["matrix"])
    response = storage.read_json(folder / storage.RESPONSE)
    sweeps = [read_sweep(each) for each in (response, response.get("passband")) if each]
    state, *others = sweeps[0].measures
    # response.json joins the samples of a model's own sweep by straight lines, which look like loss.
    if (solve := SolveFile(folder).first_solve(result["alternatives"][0]["trial"])) and "frequency" in solve[
        1
    ]:
        sweeps = [Sweep(solve[1]["frequency"], {state: solve[1]})]
    try:
        simulated = simulated_filter(target, *_waves(sweeps, state))
    except StudyError as error:
        raise StudyError(f"the run's own response gives no matrix: {error}", file=str(folder)) from None
    except SolverError as error:
        raise RunError(f"there is no diagnosis: {error}") from None
    warnings = [f"the design has several states, and is taken in the first, {state}"] if others else []
    if crosses := np.argwhere(np.triu(target.array(), 2)).tolist():
        names = ", ".join(entry_name(row, column, target.order) for row, column in crosses)
        warnings.append(
            f"the design is taken to have {names} beside its main line, which a sweep cannot confirm; if the "
            "part's cross couplings lie elsewhere, name them in `tunes`, and run again"
        )
    return BuiltDesign(Study(target, name=result["name"]), simulated, tuple(warnings))


def _waves(sweeps: list[Sweep], state: str) -> tuple[Floats, Complexes]:
    """The sweeps as one: the rising frequencies in Hz, and the columns S11, S21 and, if it is known, S22."""
    frequency, columns = sweeps[0].frequency, []
    for wave in WAVES:
        merged = merged_wave(sweeps, state, wave)
        if merged and np.isfinite(merged[1]).all() and merged[1].imag.any():
            frequency = merged[0]
            columns.append(merged[1])
        elif wave != "s22":
            raise StudyError(f"it has no complex {wave}; have your model return that, and run again")
    # A model that excites only port 1 may return a copy of S11 as S22.
    if np.array_equal(columns[0], columns[-1]):
        columns.pop()
    return frequency, np.transpose(columns)
