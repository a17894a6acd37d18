"""Uploads the outcome of `diagnose`: its figures as metrics, its verdict as tags, and its files."""

from ..store import storage
from . import overview
from .artifacts import upload_files
from .tracked_run import MlflowRun, with_valid_keys


def upload_diagnosis(run: MlflowRun) -> None:
    """A diagnosis never changes, so it is uploaded only if MLflow lacks it or the store has moved."""
    path = run.folder / storage.DIAGNOSIS
    diagnosis = storage.read_json(path)
    if run.state.status == "FINISHED" and diagnosis["tracking"] == run.location():
        return
    storage.write_json(path, diagnosis | {"tracking": run.location()})
    numbers = {"residual": diagnosis["residual"]}
    # The figures of a poor fit mean nothing, and must not turn up in a chart of many units.
    if diagnosis["status"] != "poor_fit":
        numbers["unloaded_q"] = diagnosis["unloaded_q"]
        numbers |= {f"shift.{each['number']}": each["shift"] for each in diagnosis["resonators"]}
        numbers |= {"coupling.{}.{}".format(*c["between"]): c["deviation"] for c in diagnosis["couplings"]}
        deviations = {name: each["deviation"] for name, each in diagnosis["dimensions"].items()}
        numbers |= with_valid_keys(deviations, "deviation.")
    tags = {
        "wavefit.run": diagnosis["run"],
        "wavefit.status": diagnosis["status"],
        "wavefit.verdict": diagnosis["status"].replace("_", " "),
        overview.NOTE: overview.diagnosis_description(diagnosis),
    }
    files = {"file": diagnosis["file"], "against": diagnosis["against"]}
    run.log(run.state.run_id, [(key, value, 0, 0.0) for key, value in numbers.items()], files, tags)
    upload_files(run, sorted(run.folder.iterdir()))
    run.client.set_terminated(run.state.run_id, "FINISHED")
    run.state.status = "FINISHED"
    run.save_state()
