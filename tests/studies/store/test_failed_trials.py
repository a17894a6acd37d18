from pathlib import Path

from wavefit.studies.store import failed_trials


def test_failed_folders_are_bounded_in_bytes(tmp_path):
    kept = tmp_path / "failed"
    for number in range(12):
        scratch = tmp_path / f"trial-{number}"
        (scratch / "mesh").mkdir(parents=True)
        (scratch / "output.log").write_text("progress\n" * 100_000 + "the cause")
        (scratch / "inputs.json").write_text("{}")
        for name, megabytes in (("mesh/small.bin", 7), ("fields.bin", 900)):
            with (scratch / name).open("wb") as file:
                file.truncate(megabytes * 2**20)
        copy = failed_trials.keep_files(scratch, kept)
        assert (copy / "output.log").read_text().endswith("the cause")
        assert "fields.bin: 943,718,400 bytes" in (copy / "left-out.txt").read_text()
    assert (kept / "trial-0/mesh/small.bin").exists()
    assert sum(path.stat().st_size for path in kept.rglob("*")) < 70 * 2**20
    shared = dict(failed_trials.files_to_upload(kept))
    assert sum(map(len, shared.values())) <= 10 * 2**20 and Path("trial-11/output.log") in shared
