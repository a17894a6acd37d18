"""Logs single designs as child runs in MLflow: the best designs of a result and, if asked, every trial."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from ..store import journal
from .mlflow_store import all_pages
from .overview import SOURCE_TAGS
from .tracked_run import MlflowRun, with_valid_keys


class ChildRuns:
    """The child runs of one run. A trial has at most one."""

    def __init__(self, parent: MlflowRun) -> None:
        self._parent, self._client = parent, parent.client

    @cached_property
    def _by_trial(self) -> dict[str, tuple[str, str]]:
        """The (run id, status) of each child run, by trial number."""
        state, heartbeat = self._parent.state, self._parent.heartbeat
        query = f"tags.mlflow.parentRunId = '{state.run_id}'"
        runs = all_pages(self._client.search_runs, heartbeat, [state.experiment_id], query, max_results=1000)
        return {run.data.tags.get("wavefit.trial", ""): (run.info.run_id, run.info.status) for run in runs}

    def log_trials(self, header: journal.Header, rows: journal.Rows, start: int) -> None:
        """Give each of the rows from index `start` on a child run."""
        table = journal.trial_table(header, rows)
        for row in range(start, len(rows.numbers)):
            # Read by position, because the table renames a variable or goal whose name is taken.
            trial, objective, feasible, *cells = (column[row] for column in table.values())
            design = {
                "trial": trial,
                "objective": objective,
                "feasible": feasible,
                "parameters": dict(zip(header.variables, cells, strict=False)),
                "goals": dict(zip(header.goals, cells[len(header.variables) :], strict=False)),
            }
            is_new = str(trial) not in self._by_trial
            self._log(f"trial {trial}", design, table["failure"][row])
            # Pausing only after a new child ensures that every upload makes progress.
            if is_new:
                self._parent.pause_if_due()

    def log_best(self, kind: str, designs: list[dict[str, Any]]) -> None:
        """Give each of a result's designs a child run, named by `kind` and its rank."""
        names = {str(design["trial"]): f"{kind} {rank}" for rank, design in enumerate(designs, start=1)}
        if self._parent.settings["child_runs"] == "best":
            # A resumed run may end with other designs than before, or in another order.
            for trial, (run_id, _) in self._by_trial.items():
                if trial in names:
                    self._client.update_run(run_id, name=names[trial])
                else:
                    self._client.delete_run(run_id)
        for design in designs:
            self._log(names[str(design["trial"])], design)

    def delete_outdated(self) -> None:
        """Delete the children of failed trials, or all of them if the model has changed.

        They are then made again from the journal.
        """
        for trial, (run_id, status) in list(self._by_trial.items()):
            if status == "FAILED" or self._parent.record.get("changes"):
                self._client.delete_run(run_id)
                del self._by_trial[trial]

    def _log(self, name: str, design: Mapping[str, Any], failure: str | None = None) -> None:
        """Create a design's child run, complete one that a kill left unfinished, or add verified values."""
        parent, trial, is_verified = self._parent, str(design["trial"]), design.get("verified", False)
        run_id, status = self._by_trial.get(trial, ("", "RUNNING"))
        is_complete = status != "RUNNING"
        if is_complete and not is_verified:
            return
        if not run_id:
            links = {"mlflow.parentRunId": parent.state.run_id, "wavefit.trial": trial, **SOURCE_TAGS}
            run_id = self._client.create_run(
                parent.state.experiment_id, parent.started_ms, links, name
            ).info.run_id
        values = {"objective": design["objective"], **with_valid_keys(design["goals"], "goal.")}
        tags = {"wavefit.feasible": design["feasible"], "wavefit.verified": is_verified}
        if failure:
            tags["wavefit.failure"] = failure
        # MLflow shows a metric's last step, so verified values go one step after the search's own.
        step, parameters = (1, {}) if is_complete else (0, with_valid_keys(design["parameters"]))
        metrics = [(key, value, step, 0) for key, value in values.items()]
        if is_complete:
            parent.replace(run_id, metrics, tags, prefixes=())
        else:
            parent.log(run_id, metrics, parameters, tags)
        status = "FAILED" if failure else "FINISHED"
        self._client.set_terminated(run_id, status)
        self._by_trial[trial] = run_id, status
        parent.heartbeat()
