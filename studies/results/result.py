"""The objects that `run`, `resume`, `load_result` and `evaluate` return.

Each wraps the content of result.json and response.json, and offers it as arrays, networks, plots and exports.
"""

import copy
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Literal, cast

import numpy as np
from numpy.typing import NDArray

from ...forward.core.device import Device
from ...forward.core.spec import Array, Floats
from ...forward.network.reference import Reference
from ...objectives.errors import StudyError, as_keyword, errors_at
from ...objectives.synthesis.structures import Parameters
from ...objectives.verification.frequency_sweep import Sweep
from ..charts.response import PlottedDesign, response_plots
from ..charts.search import SearchRecord, convergence_plot
from ..outputs.drafting.number_format import Conventions
from ..outputs.exports import ExportSource, export
from ..outputs.housing_exports import SOLID_FORMATS, solids_of
from ..outputs.scattering import Scattering, waves_in
from ..store import journal, storage
from ..study import Kind, Study, load_study
from .attributes import SearchAttributes, VerdictAttributes, search_attributes, verdict_attributes
from .model_note import read_result

if TYPE_CHECKING:
    import pandas
    import skrf
    from build123d import Solid
    from matplotlib.figure import Figure


def read_sweep(response: Mapping[str, Any]) -> Sweep:
    """The frequencies, measures and unreliable points in response.json, or in its entry `passband`."""
    states = response.get("states", {})
    return Sweep(
        frequency=np.array(response.get("frequency", []), dtype=float),
        measures={state: _read_measures(entry) for state, entry in states.items()},
        unreliable={
            state: np.array(entry["unreliable"]) for state, entry in states.items() if entry["unreliable"]
        },
    )


def _read_measures(entry: Mapping[str, Any]) -> dict[str, Array]:
    measures = {name: np.array(value, dtype=float) for name, value in entry["measures"].items()}
    measures |= {name: measures[name] @ np.array([1, 1j]) for name in entry["complex"]}
    if "vswr" in measures and "s11" in measures:
        # JSON has no infinity, so the VSWR of a total reflection was stored as null.
        measures["vswr"][np.isnan(measures["vswr"]) & np.isfinite(measures["s11"])] = np.inf
    return measures


def _reference(entry: Mapping[str, Any], rows: Array) -> Reference | None:
    """The ports' reference impedances at these rows of the sweep, if they are known."""
    if stored := entry.get("reference"):
        return Reference(np.array(stored["ohms"])[rows] @ np.array([1, 1j]), waves=stored["waves"])
    return Reference.fixed(entry["port_impedances"], len(rows)) if entry["port_impedances"] else None


class BaseResult(VerdictAttributes, Generic[Kind]):
    """A design with its verdict and its response. All values are in SI.

    For a study with states, `measures` and `network` are those of the first state. `measures_by_state` and
    `networks` hold them all.
    """

    frequency: Floats
    """The frequencies of `measures`, in Hz."""

    def __init__(self, summary: Mapping[str, Any], response: Mapping[str, Any]) -> None:
        self._summary, self._response = summary, response
        # The entries from which a drawing's title block is filled.
        self._title_block = summary
        vars(self).update(verdict_attributes(summary))
        self.frequency = np.array(response.get("frequency", []), dtype=float)

    @property
    def design(self) -> Study:
        """The study with every variable fixed."""
        raise NotImplementedError

    @property
    def device(self) -> Kind:
        """The design's device, with every field in SI units."""
        return cast(Kind, self.design.problem.family.device)

    @cached_property
    def measures_by_state(self) -> dict[str, dict[str, Array]]:
        """The `measures` of each state, by its name. A study without states has one, named ""."""
        return read_sweep(self._response).measures

    @property
    def measures(self) -> dict[str, Array]:
        """The solver's outputs by name, in SI units or dB. Those over `frequency` have it as first axis."""
        return next(iter(self.measures_by_state.values()), {})

    @cached_property
    def unreliable_by_state(self) -> dict[str, NDArray[np.bool_]]:
        """`unreliable` for each state, by its name."""
        return {
            state: np.array(entry["unreliable"] or [False] * len(self.frequency), dtype=bool)
            for state, entry in self._response.get("states", {}).items()
        }

    @property
    def unreliable(self) -> NDArray[np.bool_]:
        """For each `frequency`, whether the model fails to hold there. `network` leaves those out."""
        return next(iter(self.unreliable_by_state.values()), np.zeros(0, dtype=bool))

    def _scattering(self) -> dict[str, Scattering]:
        """The S-parameters of each state that has any, at the frequencies where the model holds."""
        found = {}
        for state, measures in self.measures_by_state.items():
            entry = self._response["states"][state]
            frequency, rows = np.unique(self.frequency, return_index=True)
            reliable = ~self.unreliable_by_state[state][rows]
            waves = {name: wave[rows[reliable]] for name, wave in waves_in(measures, self.frequency).items()}
            if waves and reliable.any():
                found[state] = Scattering(frequency[reliable], waves, _reference(entry, rows[reliable]))
        return found

    @cached_property
    def networks(self) -> dict[str, "skrf.Network"]:
        """The S-parameters of each state as a scikit-rf network.

        Waveguide ports are labelled 50 ohm, as in measured files, but S refers to the guide's own mode.
        If the user's model returns only part of S, this holds the first ports for which it returns all.
        """
        return {
            state: network
            for state, scattering in self._scattering().items()
            if (network := scattering.network(f"{self.name} {state}".strip())) is not None
        }

    @property
    def network(self) -> "skrf.Network | None":
        """The first state's network, or None for a device without S-parameters."""
        return next(iter(self.networks.values()), None)

    def to_dict(self) -> dict[str, Any]:
        """The result as JSON data, which is what the option `--json` prints."""
        return copy.deepcopy(dict(self._summary))

    def _conventions(self) -> Conventions:
        """The drawing's units, digits and tolerances. Lengths are in the original study's unit."""
        conventions = Conventions.of(self.design, np.empty(0))
        return replace(conventions, unit=self._summary.get("length_unit", conventions.unit))

    def plot(self) -> "Figure":
        """A Matplotlib figure of each measure that the goals name, with their limits and targets.

        A design without a response gets its drawing, or else the convergence of its search.
        """
        from ..outputs import drawing_figures, figures
        from ..outputs.drafting import frame, sheet

        if panels := self._response.get("panels"):
            return figures.plot_figure(
                response_plots([PlottedDesign(panels)], panels_per_chart=len(panels))[0]
            )
        if drawing := self.device.drawing() if self.has_drawing else None:
            drafted = sheet.draft(drawing, self._conventions())
            return drawing_figures.sheet_figure(
                drafted, frame.frame(drafted, frame.title_fields_of(self._title_block, drafted))
            )
        if curve := self._summary.get("convergence"):
            search = SearchRecord(None, self._summary)
            return figures.plot_figure(convergence_plot(search, curve, self._summary["trials"]))
        raise StudyError("there is nothing to plot; add a sweep to the study")

    def export(
        self, to: str | os.PathLike[str], formats: Iterable[str] | None = None, depth: float | None = None
    ) -> list[Path]:
        """Write the design into the folder `to`, and return the paths of the files.

        `formats` are any of touchstone, csv, dxf, pdf, step, housing, air, dimensions and trials. The default
        is all that apply, but the air only with a housing.
        `depth`, in metres, is the length of STEP solids in a direction that the model leaves open. Anything
        that a format cannot represent is added to `warnings`.
        """
        formats = [formats] if isinstance(formats, str) else formats
        devices = self.design.problem.family.drawn_devices(np.empty(0)) if self.has_drawing else {}
        conventions = self._conventions() if devices else Conventions()
        paths, warnings = export(self._exported(devices, conventions), Path(to), formats, depth)
        self.warnings += [warning for warning in warnings if warning not in self.warnings]
        return paths

    def solids(
        self, of: Literal["housing", "air"] = "housing", depth: float | None = None
    ) -> "dict[str, Solid]":
        """The solids of the export "housing" or "air" by name, as build123d objects in millimetres.

        `depth` is as in `export`. Raises StudyError if the design has none, or without the `step` extra.
        """
        name = as_keyword(of, ("of",), SOLID_FORMATS)
        with errors_at(()):
            return solids_of(name, self.device, self.design.housing, depth, self.warnings)

    def _exported(self, devices: Mapping[str, Device], conventions: Conventions) -> ExportSource:
        scattering = self._scattering()
        if names := self._response.get("exported_states"):
            scattering = {names[state]: data for state, data in scattering.items() if state in names}
        return ExportSource(
            self._title_block, scattering, devices, getattr(self, "folder", None), conventions
        )

    def _repr_html_(self) -> str:
        from ..outputs import figures, report

        page = report.templates().get_template("summary.html.j2").render(result=self._summary)
        return page + (figures.to_svg(self.plot()) if self._response.get("panels") else "")

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r}: {self.status}, objective {self.objective}>"


class Assessment(BaseResult[Kind]):
    """What `evaluate` returns: a design without free variables, solved and judged against its goals."""

    def __init__(self, study: Study, summary: Mapping[str, Any], response: Mapping[str, Any]) -> None:
        super().__init__(summary, response)
        self._study = study

    @property
    def design(self) -> Study:
        """The study that was evaluated."""
        return self._study

    def to_dict(self) -> dict[str, Any]:
        states = {
            state: {"measures": e["measures"], "unreliable": e["unreliable"]}
            for state, e in self._response["states"].items()
        }
        content = {**self._summary, "frequency": self._response["frequency"], **next(iter(states.values()))}
        return copy.deepcopy(content | ({} if "" in states else {"states": states}))


class Result(BaseResult[Kind], SearchAttributes):
    """What `run`, `resume` and `load_result` return: a search's verified design, read from its folder."""

    def __init__(self, folder: Path) -> None:
        stored = read_result(folder)
        summary = stored | {"folder": str(folder)}
        has_response = (folder / storage.RESPONSE).exists()
        super().__init__(summary, storage.read_json(folder / storage.RESPONSE) if has_response else {})
        vars(self).update(search_attributes(stored, folder))
        # The title block names the folder in which the run was made, wherever its files are now.
        self._title_block = summary | {"run": self.run}
        if self.structure:
            self.parameters = Parameters(self.parameters, self.structure, folder.absolute() / storage.DESIGN)

    @cached_property
    def design(self) -> Study:
        """The study with every variable fixed at the result, as design.yaml holds it."""
        return load_study(self.folder / storage.DESIGN)

    @cached_property
    def trials(self) -> "pandas.DataFrame":
        """One row per trial: its parameters, goal values, feasibility and failure."""
        import pandas

        header = journal.read_header(self.folder)
        rows = journal.read_rows(self.folder)
        blocks = [pandas.DataFrame(journal.trial_table(header, block)) for block in rows if header]
        table = pandas.concat(blocks) if blocks else pandas.DataFrame({"trial": []})
        return table.sort_values("trial", ignore_index=True)
