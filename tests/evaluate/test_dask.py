"""A real scheduler on loopback, with worker processes that see none of the problem's files."""

import json
import os
import shutil
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import dask
import pytest
from distributed import Client, LocalCluster

import centrum
from tests.run.cases import Watched, assert_same, ellipse, perform

EXAMPLE = Path(centrum.__file__).parent / "examples" / "sallen-key"


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    settings = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    settings["scheduler_kwargs"] = {"allowed_failures": 1}
    scratch = str(tmp_path_factory.mktemp("dask"))
    with (
        # A LocalCluster gives up a worker that is down again this long after a death, as it is in these tests.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        LocalCluster(n_workers=2, threads_per_worker=1, local_directory=scratch, **settings) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("name", ["center", "volume", "maximize-yield"])
def test_one_seed_gives_one_answer(name, client):
    options = {"budget": 400, "batch_size": 16}
    assert_same(perform(name, workers=client, **options), perform(name, **options))


def test_a_netlist_and_its_includes_need_no_shared_folder(client, tmp_path):
    problem = centrum.Problem.load(shutil.copytree(EXAMPLE, tmp_path / "filter"))
    alone = centrum.estimate_yield(problem, rng=1, budget=100)
    shutil.rmtree(tmp_path / "filter")
    assert_same(centrum.estimate_yield(problem, rng=1, budget=100, workers=client), alone)
    assert 0 < alone.value < 1


def test_the_command_line_reaches_the_scheduler(client, tmp_path):
    (tmp_path / "model.py").write_text(f"import os\ndef passes(x):\n    return os.getppid() == {os.getpid()}\n")
    (tmp_path / "problem.toml").write_text(
        'model = { kind = "python", file = "model.py", function = "passes" }\n'
        "parameters.a = { start = 1, tolerance = 0.1 }\n"
    )
    words = ["yield", tmp_path, "--budget", "50", "--json", "--scheduler", client.scheduler.address]
    ended = subprocess.run([sys.executable, "-m", "centrum", *words], capture_output=True, check=True)
    assert json.loads(ended.stdout)["yield"]["value"] == 1


def test_an_exception_shows_the_point_and_the_run_resumes_elsewhere(client, tmp_path):
    inner = ellipse()

    def model(x):
        return inner(x) if x[0] < 4.29 else 1 / 0

    model.fingerprint = lambda: "ellipse"
    with pytest.raises(centrum.ModelError, match=r"ZeroDivisionError.* at x1=4\.29"):
        perform("yield", model, workers=client, checkpoint=tmp_path / "run")
    assert_same(perform("yield", Watched(), checkpoint=tmp_path / "run"), perform("yield"))


def test_a_closed_client_is_explained(client):
    closed = Client(client.scheduler.address, set_as_default=False)
    closed.close()
    with pytest.raises(centrum.CentrumError, match="The Dask cluster failed"):
        perform("yield", workers=closed)


def test_only_the_point_that_kills_workers_is_blamed(client):
    seen = []
    perform("yield", lambda x: seen.append(x[0]) or 0, budget=12)
    fatal = seen[1]
    result = perform("yield", lambda x: os._exit(1) if x[0] == fatal else 0, budget=12, workers=client, on_error="fail")
    assert (result.n_failed, result.failures["worker died"]["example"]["x1"]) == (1, fatal)


def test_a_worker_killed_in_mid_run_changes_nothing(client, tmp_path):
    inner, note = ellipse(), tmp_path / "killed"

    def model(x):
        if x[0] > 4.29:
            try:
                note.touch(exist_ok=False)
                os.kill(os.getpid(), signal.SIGKILL)
            except FileExistsError:
                pass
        return inner(x)

    assert_same(perform("yield", model, workers=client), perform("yield"))
    assert note.exists()


def test_a_cluster_without_workers_is_pointed_out(monkeypatch):
    monkeypatch.setattr("centrum._evaluate.workers._DESERTED", 0.5)
    settings = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=0, **settings) as cluster,
        Client(cluster, set_as_default=False) as empty,
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("error", "The Dask cluster has no workers")
        with pytest.raises(RuntimeWarning, match="no workers"):
            perform("yield", workers=empty)
