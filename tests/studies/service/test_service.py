import http.client
import json
import os
import subprocess
import uuid
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
import sqlalchemy

from wavefit.studies import Client, RunError, StudyError, run, upload
from wavefit.studies.execution.processes import end_tree
from wavefit.studies.tracking.agent_client import mlflow_environment

ENDLESS = {"method": "scipy:nelder-mead", "trials": 10**7}


@pytest.fixture
def serve(spawn, tmp_path, with_store):
    def start(*options, port=0):
        process = spawn(
            "wavefit.studies",
            "serve",
            "--port",
            port,
            "--out",
            with_store(tmp_path / "service"),
            *options,
            stdout=subprocess.PIPE,
        )
        return process, process.stdout.readline().strip()

    return start


@pytest.fixture
def solvers(slow_study, tmp_path):
    """The options that register the slow model, and a study that uses it."""
    study = json.loads(slow_study(trials=48, pause=0.08).read_text())
    (tmp_path / "solvers.yaml").write_text(
        json.dumps({"valley": study["device"] | {"inputs": {"x": 0, "y": 0, "pause": 0}}})
    )
    return ("--solvers", tmp_path / "solvers.yaml"), study | {
        "device": {"kind": "solver", "name": "valley", "inputs": study["device"]["inputs"]}
    }


@pytest.mark.slow
def test_from_submission_to_report(serve, wavefit, layer_study, tmp_path, tracked_rows, until):
    _, url = serve("--jobs", 1, "--queue", 2)
    (tmp_path / "load.s1p").write_text("# GHz S RI\n16 -0.6 0\n18 -0.6 0\n")
    study = layer_study()
    study["device"]["load"] = {"touchstone": "load.s1p"}
    (tmp_path / "study.json").write_text(json.dumps(study))
    done = wavefit("run", "study.json", "--server", url, "--json", cwd=tmp_path)
    result = json.loads(done.stdout)
    assert (
        done.returncode == 0
        and result["objective"] < 0.002815
        and (tmp_path / result["folder"] / "design.dxf").exists()
    )
    assert len(tracked_rows(result["tracking"]["uri"], result["tracking"]["run_id"])) == result["trials"]
    assert "<svg" in httpx.get(f"{url}/studies/{result['job']}/report").text
    assert httpx.get(f"{url}/studies/{result['job']}/files/run.json").status_code == 404
    assert "/studies/{id}/cancel" in httpx.get(f"{url}/openapi.json").json()["paths"]

    with Client(url) as client, ThreadPoolExecutor(3) as pool:
        assert (
            client.evaluate(tmp_path / result["folder"] / "design.yaml")["objective"] == result["objective"]
        )
        (first,) = set(
            pool.map(lambda _: client.submit(layer_study(), idempotency_key="k", **ENDLESS), range(3))
        )
        with pytest.raises(RunError, match="409"):
            client.submit(layer_study(), idempotency_key="k")
        until(lambda: (client.status(first)["progress"] or {}).get("feasible"))
        waiting = [client.submit(layer_study()) for _ in range(2)]
        assert httpx.post(f"{url}/studies", json=layer_study()).status_code == 429
        assert [client.cancel(job)["status"] for job in waiting] == ["cancelled"] * 2
        client.cancel(first)
        ended = client.wait(first, 60)
        assert ended["status"] == "cancelled" and ended["result"]["parameters"]
        assert len(client.studies()) == len(list((tmp_path / "service").glob("*/run.json"))) == 4


@pytest.mark.slow
def test_what_the_service_refuses(serve, solvers, layer_study, wavefit, tmp_path):
    options, registered = solvers
    _, url = serve("--token", "sesame", "--max-body", 1, *options)
    assert httpx.get(f"{url}/health").json() == {"status": "ok"}
    assert httpx.get(f"{url}/studies", headers={"Authorization": "Bearer wrong"}).status_code == 401
    http_ = httpx.Client(base_url=url, headers={"Authorization": "Bearer sesame"}, timeout=60)
    assert http_.get("/studies", headers={"Host": "elsewhere.invalid"}).status_code == 400
    assert http_.get("/studies", headers={"Origin": "http://elsewhere.invalid"}).status_code == 403

    (tmp_path / "private.s1p").write_text("# GHz S RI\n16 0 0\n18 0 0\n")
    code, device = {"kind": " Python", "function": f"{tmp_path}/model.py:cost"}, layer_study()["device"]
    refused = {
        "device.kind": layer_study(device=code),
        "goals.0.to.device.kind": layer_study(
            goals=[{"match": "s11", "at": "17 GHz", "to": {"device": code}}]
        ),
        "device.load.touchstone": layer_study(
            device=device | {"load": {"touchstone": str(tmp_path / "private.s1p")}}
        ),
        "tracking.uri": layer_study(tracking={"uri": f"sqlite:///{tmp_path}/other.db"}),
        "search.cluster": layer_study(search={"cluster": url}),
        "device.guide.a": layer_study(device=device | {"guide": {"a": 11, "b": "5 mm"}}),
        "device.function": registered | {"device": registered["device"] | {"function": "os:getcwd"}},
        "device.inputs.x": registered | {"device": registered["device"] | {"inputs": {"x": "--help"}}},
    }
    for field, study in refused.items():
        answer = http_.post("/studies", json=study)
        assert (answer.status_code, answer.json()["field"]) == (422, field)
    with Client(url, "sesame") as client, pytest.raises(StudyError, match="no measure"):
        client.validate(layer_study(goals=[{"minimize": "k"}]))
    assert http_.post("/validate", json=registered).json()["variables"] == ["inputs.x", "inputs.y"]
    assert http_.get("/studies").json() == {"studies": []}

    # The service refuses the request from its Content-Length alone, without waiting for the body.
    connection = http.client.HTTPConnection(url.removeprefix("http://"), timeout=30)
    connection.request(
        "POST", "/studies", headers={"Authorization": "Bearer sesame", "Content-Length": str(10**9)}
    )
    assert connection.getresponse().status == 413
    assert http_.post("/studies", content=(b"#" * 2**16 for _ in range(18))).status_code == 413

    exposed = wavefit("serve", "--host", "0.0.0.0", "--out", tmp_path / "never")
    assert exposed.returncode == 2 and "WAVEFIT_TOKEN" in exposed.stderr


@pytest.mark.slow
def test_limits_of_time_and_memory(serve, layer_study, tmp_path):
    (tmp_path / "hog.py").write_text(
        "import time\n\ndef cost(x):\n    block = b'x' * 900_000_000\n    time.sleep(600)\n"
    )
    (tmp_path / "solvers.yaml").write_text("hog: {kind: python, function: 'hog.py:cost', inputs: {x: 0}}")
    _, url = serve("--max-seconds", 1, "--max-memory", 700, "--solvers", tmp_path / "solvers.yaml")
    untracked = {"tracking": {"enabled": False}}
    hog = {
        "device": {"kind": "solver", "name": "hog", "inputs": {"x": {"min": 0, "max": 1}}},
        "goals": [{"minimize": "value"}],
    }
    with Client(url) as client:
        slow, large = client.submit(layer_study(**untracked), **ENDLESS), client.submit(hog | untracked)
        assert "time limit" in client.wait(slow, 120)["result"]["stop_reason"]
        ended = client.wait(large, 120)
        assert ended["status"] == "failed" and "memory limit" in ended["error"]


@pytest.fixture
def postgres():
    """Makes a new database on the server that WAVEFIT_TEST_POSTGRES names."""
    if not os.environ.get("WAVEFIT_TEST_POSTGRES"):
        pytest.skip("no PostgreSQL: set WAVEFIT_TEST_POSTGRES to a server's URL, as .ci/run does")
    url = sqlalchemy.make_url(os.environ["WAVEFIT_TEST_POSTGRES"]).set(drivername="postgresql+psycopg2")
    name = f"wavefit_{uuid.uuid4().hex}"
    with sqlalchemy.create_engine(url, isolation_level="AUTOCOMMIT").connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
        yield url.set(database=name).render_as_string(hide_password=False)
        connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture
def mlflow_server(spawn, free_port, until, tmp_path):
    port = free_port()

    def is_up():
        try:
            return httpx.get(f"http://127.0.0.1:{port}/health").is_success
        except httpx.TransportError:
            return False

    def start(store):
        options = (
            "--backend-store-uri",
            store,
            "--artifacts-destination",
            tmp_path / "artifacts",
            "--port",
            port,
            "--workers",
            1,
        )
        process = spawn("mlflow", "server", *options, env=mlflow_environment(), stderr=subprocess.DEVNULL)
        until(is_up)
        return process, f"http://127.0.0.1:{port}"

    return start


@pytest.mark.parametrize("backend", ["embedded", "postgres"])
@pytest.mark.slow
def test_a_killed_service_loses_no_job(
    backend, request, serve, solvers, mlflow_server, layer_study, until, tracked_rows, search, tmp_path
):
    options, study = solvers
    if backend == "postgres":
        database = request.getfixturevalue("postgres")
        options += (
            "--database",
            database.replace("+psycopg2", ""),
            "--tracking-uri",
            mlflow_server(database)[1],
        )
    process, url = serve("--jobs", 1, *options)
    with Client(url) as client:
        jobs = [client.submit(study), client.submit(layer_study(), trials=300)]
        until(lambda: (client.status(jobs[0])["progress"] or {}).get("trials", 0) > 8)
        assert [client.status(job)["status"] for job in jobs] == ["running", "queued"]
        process.kill()
        process.wait()
        serve("--jobs", 1, *options, port=url.rpartition(":")[2])
        results = [client.wait(job, 180)["result"] for job in jobs]
    # At most the trial under way is solved twice, and one more call verifies.
    assert len((tmp_path / "calls.txt").read_text().splitlines()) <= 48 + 4
    assert results[0]["parameters"] == search(tmp_path / "slow.json", workers=2).parameters
    for result in results:
        rows = tracked_rows(result["tracking"]["uri"], result["tracking"]["run_id"])
        assert sorted(row["trial"] for row in rows) == list(range(1, result["trials"] + 1))
        assert bool(result["tracking"]["url"]) == (backend == "postgres")


@pytest.mark.slow
def test_a_tracking_server_stops_and_returns_in_mid_study(
    mlflow_server, layer_study, tracked_rows, until, tmp_path, with_store
):
    store = f"sqlite:///{with_store(tmp_path, 'server.db')}/server.db"
    server, uri = mlflow_server(store)
    tracking, servers = {"uri": uri, "child_runs": "best"}, [server]

    def model(x):
        calls.append(x)
        if len(calls) == 10:
            until(
                lambda: any(
                    json.loads(path.read_text())["rows"] for path in tmp_path.glob("out/*/tracking.json")
                )
            )
            end_tree(server.pid)
        if len(calls) == 20:
            missed.append(run(layer_study(tracking=tracking), tmp_path / "out", trials=50))
            servers.append(mlflow_server(store))
        return x

    calls, missed = [], []
    device = {"kind": "python", "function": model, "inputs": {"x": {"min": 0, "max": 1}}}
    result = run(
        {"device": device, "goals": [{"minimize": "value"}], "tracking": tracking},
        tmp_path / "out",
        method="random",
        trials=30,
    )
    assert len(servers) == 2 and not result.warnings
    assert [row["trial"] for row in tracked_rows(uri, result.tracking.run_id)] == list(range(1, 31))
    assert missed[0].tracking.run_id is None and len(upload(tmp_path / "out")) == 2
    run_id = json.loads((missed[0].folder / "result.json").read_text())["tracking"]["run_id"]
    assert len(tracked_rows(uri, run_id)) == missed[0].trial_count


@pytest.mark.slow
def test_a_run_is_tracked_directly_to_postgres(postgres, layer_study, tracked_rows, tmp_path):
    result = run(layer_study(tracking={"uri": postgres.replace("+psycopg2", "")}), tmp_path, trials=20)
    assert not result.warnings and len(tracked_rows(postgres, result.tracking.run_id)) == result.trial_count
