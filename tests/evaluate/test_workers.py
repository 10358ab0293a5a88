"""Local processes and executors."""

import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import loky
import numpy as np
import pytest
import threadpoolctl

import centrum
from centrum._evaluate.dispatch import Dispatcher
from centrum._evaluate.workers import LocalPool
from tests.run.cases import TASKS, Watched, assert_same, ellipse, perform
from tests.run.processes import is_running, wait_for


@pytest.fixture(scope="module")
def three():
    """What workers=3 opens, kept for all tests, because starting processes is what takes the time."""
    pool = LocalPool(3)
    yield pool
    pool.close()


@pytest.mark.parametrize("name", TASKS)
def test_one_seed_gives_one_answer(name, three):
    budget = TASKS[name][0] // 4
    alone = perform(name, budget=budget, workers=1)
    assert_same(perform(name, budget=budget, workers=three), alone)
    with ThreadPoolExecutor(2) as threads:
        assert_same(perform(name, budget=budget, workers=threads), alone)


def test_two_workers_run_a_closure_with_one_blas_thread_each_and_leave_no_trace(tmp_path, monkeypatch):
    monkeypatch.setattr(loky, "cpu_count", lambda: 2)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    inner = ellipse()

    def model(x):
        if not (note := tmp_path / str(os.getpid())).exists():
            note.write_text(str(max(library["num_threads"] for library in threadpoolctl.threadpool_info())))
        return inner(x)

    alone, global_state = perform("center", budget=600), np.random.get_state()  # noqa: NPY002
    with threadpoolctl.threadpool_limits(2):
        before = threadpoolctl.threadpool_info()
        assert_same(perform("center", model, budget=600, workers=2), alone)
        assert threadpoolctl.threadpool_info() == before
    assert os.environ["OPENBLAS_NUM_THREADS"] == "2"
    np.testing.assert_equal(np.random.get_state(), global_state)  # noqa: NPY002
    assert [note.read_text() for note in tmp_path.iterdir()] == ["1", "1"]
    wait_for(lambda: not any(is_running(note.name) for note in tmp_path.iterdir()))


def test_threads_get_one_blas_thread_and_the_setting_is_restored():
    libraries, seen = threadpoolctl.ThreadpoolController().select(user_api="blas"), set()

    def model(x):
        seen.update(library["num_threads"] for library in libraries.info())
        return 0

    with libraries.limit(limits=2), ThreadPoolExecutor(2) as threads:
        before = libraries.info()
        perform("yield", model, budget=20, workers=threads)
        assert (seen, libraries.info()) == ({1}, before)


def test_a_spawned_executor_runs_a_lambda_stays_open_and_reports_a_death():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        assert_same(perform("center", budget=600, workers=executor), perform("center", budget=600))
        assert executor.submit(abs, -1).result() == 1
        with pytest.raises(centrum.ModelError, match=r"A worker died.*at one of these points: x1="):
            perform("yield", lambda x: os._exit(1), workers=executor)


def test_a_closed_executor_is_explained():
    executor = ThreadPoolExecutor(2)
    executor.shutdown()
    with pytest.raises(centrum.CentrumError, match="Keep them open"):
        perform("yield", workers=executor)


@pytest.mark.parametrize("name", ["center", "volume", "volume-gaa", "yield", "maximize-yield", "minimize-cma"])
def test_a_batch_size_fills_the_batches_whatever_the_workers(name):
    sizes, original = [], Dispatcher.__call__
    with pytest.MonkeyPatch.context() as patch, ThreadPoolExecutor(3) as threads:
        patch.setattr(Dispatcher, "__call__", lambda self, points: sizes.append(len(points)) or original(self, points))
        shared = perform(name, batch_size=32, workers=threads)
    assert_same(shared, perform(name, batch_size=32))
    assert sum(sizes) / (32 * np.ceil(np.array(sizes) / 32).sum()) > 0.75


def test_a_vectorized_model_is_shared_out(three):
    inner = ellipse()
    problem = centrum.Problem(lambda points: inner(points.T), (3.6, 5.5), specs=(None, 1), vectorized=True)
    assert_same(
        centrum.find_center(problem, rng=1, budget=600, surrogate=False, workers=three), perform("center", budget=600)
    )


def test_failures_are_the_same_on_workers(three):
    def model(x):
        if x[0] > 4:
            raise ValueError(f"no gain at {x[0]}")
        return None if x[1] > 6 else 0.5

    alone = perform("yield", model, on_error="fail")
    assert len(alone.failures) == 2
    assert_same(perform("yield", model, on_error="fail", workers=three), alone)


def test_an_exception_in_a_worker_shows_the_point_and_the_place(three):
    def model(x):
        error = ValueError("no gain")
        error.cannot_be_pickled = threading.Lock()
        raise error

    with pytest.raises(centrum.ModelError, match=r"ValueError: no gain at x1=3\.6, x2=5\.5") as caught:
        perform("center", model, workers=three)
    assert ", in model" in caught.value.__notes__[0]


def test_a_model_that_cannot_travel_is_explained():
    lock = threading.Lock()
    with pytest.raises(centrum.InputError, match=r"cannot be sent.*ThreadPoolExecutor"):
        perform("yield", lambda x: lock.locked(), workers=2)


def test_a_model_that_ends_its_process_is_named_and_the_run_is_saved(three, tmp_path):
    seen = []
    unbroken = perform("yield", lambda x: seen.append(x[0]) or ellipse()(x), budget=300)
    fatal, inner = seen[250], ellipse()

    def model(x):
        return os._exit(7) if x[0] == fatal else inner(x)

    model.fingerprint = lambda: "ellipse"
    with pytest.raises(centrum.ModelError, match=f"ended its worker process at x1={str(fatal)[:4]}"):
        perform("yield", model, budget=300, workers=three, checkpoint=tmp_path / "run")
    mended = Watched()
    assert_same(perform("yield", mended, budget=300, checkpoint=tmp_path / "run"), unbroken)
    assert mended.answers < 100

    counted = perform("yield", model, budget=300, workers=three, on_error="fail")
    assert (counted.n_failed, counted.failures["worker died"]["example"]["x1"]) == (1, fatal)


def test_a_worker_killed_from_outside_changes_nothing(three, tmp_path):
    inner = ellipse()

    def model(x):
        if x[0] > 4.25:
            try:
                (tmp_path / "killed").touch(exist_ok=False)
                os.kill(os.getpid(), signal.SIGKILL)
            except FileExistsError:
                pass
        return inner(x)

    assert_same(perform("yield", model, workers=three), perform("yield"))
    assert (tmp_path / "killed").exists()


def test_ctrl_c_ends_a_busy_worker_and_the_run_resumes_without_workers(three, tmp_path):
    parent, inner = os.getpid(), ellipse()

    def model(x):
        if x[0] > 4.29:
            try:
                with (tmp_path / "pid").open("x") as note:
                    note.write(str(os.getpid()))
            except FileExistsError:
                return inner(x)
            os.kill(parent, signal.SIGINT)
            time.sleep(600)
        return inner(x)

    model.fingerprint = lambda: "ellipse"
    with pytest.raises(KeyboardInterrupt):
        perform("yield", model, workers=three, checkpoint=tmp_path / "run")
    wait_for(lambda: not is_running((tmp_path / "pid").read_text()))
    assert_same(perform("yield", Watched(), checkpoint=tmp_path / "run"), perform("yield"))
