import json
import shutil

import pytest

from wavefit.studies import load_result, run
from wavefit.studies.service.jobs import Job
from wavefit.studies.service.upload_scheduler import UploadScheduler


@pytest.mark.slow
def test_a_failing_upload_blocks_no_other_job(with_store, free_port, layer_study, tmp_path):
    source = run(layer_study(), tmp_path / "source", trials=20, track=False).folder
    out, jobs = with_store(tmp_path / "out"), {}
    for name in ("record", "journal", "store", "good"):
        shutil.copytree(source, out / name)
        record = json.loads((source / "run.json").read_text())
        uri = f"http://127.0.0.1:{free_port()}" if name == "store" else ""
        record["tracking"] |= {"enabled": True, "uri": uri}
        (out / name / "run.json").write_text("{" if name == "record" else json.dumps(record | {"key": name}))
        jobs[name] = Job(name, "", None, "", name, name, 0.0)
    (out / "journal" / "journal.jsonl").write_text("nonsense\n")
    uploads = UploadScheduler(out)
    assert [uploads.send(job) for job in jobs.values()] == [False, False, False, True]
    assert load_result(out / "good").tracking.run_id
