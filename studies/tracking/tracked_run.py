"""Connects a run's folder to its MLflow run, and records in `tracking.json` how far the upload has come."""

import math
import re
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from mlflow.entities import Metric, Param, RunTag

from ...objectives.errors import StudyError
from ...objectives.secrets import mask_address, mask_secrets
from ..errors import RunError
from ..store import storage
from ..store.addresses import EMBEDDED, embedded_uri, experiment_name, run_link
from .embedded import Heartbeat
from .mlflow_store import StaleArtifactPaths, active_run, check_artifact_path, experiment_id, open_client
from .overview import KEY_TAG, SOURCE_TAGS

# (key, value, step, seconds since the run started)
MetricPoint = tuple[str, float | None, int, float]


class StoreUnreachable(Exception):
    """The MLflow store does not answer, so no run can be uploaded to it."""


class UploadPaused(Exception):
    """The time allowed for this upload is used up. The next upload continues from here."""


@dataclass
class UploadState:
    """What MLflow is known to hold of a run. These fields are the keys of `tracking.json`."""

    uri: str = ""
    experiment_id: str = ""
    run_id: str = ""
    described: bool = False  # whether the parameters, the study file and its data files are uploaded
    tables: int = 0  # the number of full trial tables
    offset: int = 0  # the journal offset at which the last, unfilled table begins
    end: int = 0  # the journal offset after the last uploaded row
    rows: int = 0
    best: list[float] = field(default_factory=list)  # (-stage, violation, objective) of the best trial
    status: str = "RUNNING"
    result_stamp: int = 0  # the modification time of the uploaded result.json, in ns
    revision: int = 0  # the journal's revision


def with_valid_keys(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return the values under distinct keys that have only the characters and length that MLflow allows."""
    by_key: dict[str, Any] = {}
    for name, value in values.items():
        key = prefix + (re.sub(r"[^\w.\- ]", "_", name)[:200].strip(". ") or "_")
        by_key[key if key not in by_key else f"{key} {len(by_key)}"] = value
    return by_key


def _saved_state(folder: Path) -> UploadState:
    """Read `tracking.json`. If it is absent or damaged, start afresh: the run is then found by its key."""
    with suppress(StudyError):
        saved = storage.read_json(folder / storage.UPLOAD)
        return UploadState(**{key: saved[key] for key in UploadState.__dataclass_fields__ if key in saved})
    return UploadState()


class MlflowRun:
    """A run's folder and its MLflow run, for the duration of one upload.

    `record` is the content of `run.json`. `deadline` is the `time.monotonic()` after which the upload pauses.
    """

    def __init__(self, folder: Path, record: dict[str, Any], heartbeat: Heartbeat, deadline: float) -> None:
        self.folder, self.record, self.heartbeat, self._deadline = folder, record, heartbeat, deadline
        self.settings = record["tracking"]
        self.uri = self.settings["uri"] or embedded_uri(folder.parent)
        self.started_ms = int(record["started"] * 1000)
        store, saved = mask_address(self.settings["uri"] or EMBEDDED), _saved_state(folder)
        try:
            self.client = open_client(self.uri, heartbeat)
            run = active_run(self.client, saved.run_id) if saved.run_id and saved.uri == store else None
            if run is None:
                # This request only tests that the store answers.
                self.client.get_experiment_by_name(experiment_name(self.uri, self.settings["experiment"]))
        except (RunError, StudyError, StaleArtifactPaths):
            raise
        except Exception as error:
            raise StoreUnreachable(str(error)) from error
        # If MLflow has deleted or lost the run, or has lost its artifacts, everything is uploaded again.
        self.state = saved if run else UploadState(uri=store)
        if run and saved.described and not self.client.list_artifacts(run.info.run_id):
            self.state = UploadState(store, saved.experiment_id, saved.run_id)

    def create(self) -> None:
        """Create the MLflow run, unless its key shows that it was created just before a kill."""
        experiment = experiment_id(self.client, self.uri, self.settings["experiment"], self.folder.parent)
        found = self.client.search_runs([experiment], f"tags.`{KEY_TAG}` = '{self.record['key']}'")
        tags = {KEY_TAG: self.record["key"], "wavefit.format": str(storage.FORMAT), **SOURCE_TAGS}
        name = mask_secrets(self.record["name"])[:250]
        run = found[0] if found else self.client.create_run(experiment, self.started_ms, tags, name)
        check_artifact_path(run)
        self.state.experiment_id, self.state.run_id = experiment, run.info.run_id
        self.save_state()

    def location(self) -> dict[str, str | None]:
        """Where MLflow holds the run, as the entry `tracking` of a result gives it."""
        return {
            "uri": mask_address(self.uri),
            "run_id": self.state.run_id,
            "experiment_id": self.state.experiment_id,
            "url": run_link(self.uri, self.state.experiment_id, self.state.run_id),
        }

    def log(
        self,
        run_id: str,
        metrics: Iterable[MetricPoint] = (),
        params: Mapping[str, Any] | None = None,
        tags: Mapping[str, Any] | None = None,
    ) -> None:
        """Log to this run or to a child run, with secrets masked and text cut to MLflow's limits.

        A metric's timestamp does not depend on when it is uploaded, so logging it again changes nothing.
        """
        finite_metrics = [
            Metric(key, float(value), self.started_ms + int(1000 * seconds), int(step))
            for key, value, step, seconds in metrics
            if value is not None and math.isfinite(value)
        ]
        given_params = [
            Param(key, mask_secrets(str(value))[:6000])
            for key, value in (params or {}).items()
            if value is not None
        ]
        run_tags = [
            RunTag(key, mask_secrets(str(value))[:8000])
            for key, value in (tags or {}).items()
            if value is not None
        ]
        self.client.log_batch(run_id, finite_metrics, given_params, run_tags)

    def replace(
        self, run_id: str, metrics: Iterable[MetricPoint], tags: Mapping[str, Any], prefixes: tuple[str, ...]
    ) -> None:
        """Log values so that they, and none from before a resume, read as the run's present ones.

        A tag whose value is None is deleted. MLflow cannot delete a metric, so one that has no value now is
        set to NaN, if `metrics` names it or its key begins with one of the `prefixes`.
        """
        metrics, before = list(metrics), self.client.get_run(run_id).data
        self.log(run_id, [point for point in metrics if point[0] not in before.metrics], tags=tags)
        for key in before.tags.keys() & {key for key, value in tags.items() if value is None}:
            self.client.delete_tag(run_id, key)
        present = {key: (value, step) for key, value, step, _ in metrics}
        updates = []
        for key, old in before.metrics.items():
            if key not in present and not key.startswith(prefixes):
                continue
            value, step = present.get(key, (None, 0))
            if value is None or not math.isfinite(value):
                value = math.nan
            if value != old and not (math.isnan(value) and math.isnan(old)):
                # MLflow shows the value with the last step, then the last time, and then the largest.
                history = self.client.get_metric_history(run_id, key)
                step = max(step, *(each.step for each in history))
                updates.append(Metric(key, float(value), max(each.timestamp for each in history) + 1, step))
        if updates:
            self.client.log_batch(run_id, updates)

    def save_state(self) -> None:
        storage.write_json(self.folder / storage.UPLOAD, asdict(self.state))
        self.heartbeat()

    def pause_if_due(self) -> None:
        self.heartbeat()
        if time.monotonic() > self._deadline:
            raise UploadPaused("there is more to upload")
