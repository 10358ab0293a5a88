"""A resumed run is the unbroken run, and a finished one can be extended."""

import contextlib
import math
import shutil
import signal

import numba
import numpy as np
import pytest

import centrum
from centrum._run import checkpoint, runner
from tests.run.cases import AREA, CENTER, TASKS, Watched, assert_same, interrupt, perform, problem


def until_done(run):
    """The result, and how often the run was interrupted."""
    for interruptions in range(100):
        with contextlib.suppress(KeyboardInterrupt):
            return run(), interruptions
    raise AssertionError("The run does not advance.")


@pytest.mark.parametrize("name", TASKS)
def test_interrupted_ten_times_and_resumed(name, tmp_path):
    unbroken = perform(name)
    total = unbroken.n_evals
    stops = {0, 1, 5, total - 1, *np.random.default_rng(0).choice(np.arange(6, total - 1), 6, replace=False).tolist()}
    model = Watched(dict.fromkeys(stops, lambda: signal.raise_signal(signal.SIGINT)))
    resumed, interruptions = until_done(lambda: perform(name, model, checkpoint=tmp_path / "run"))
    assert interruptions == 10
    assert_same(resumed, unbroken)
    assert model.answers == total

    assert_same(perform(name, model, checkpoint=tmp_path / "run", rng=None), unbroken)
    assert model.answers == total


@pytest.mark.parametrize("name", TASKS)
def test_what_is_on_disk_at_any_moment_resumes(name, tmp_path, monkeypatch):
    """As after kill -9: nothing is saved on the way out."""
    unbroken = perform(name)
    live, copies = tmp_path / "live", [tmp_path / f"copy {i}" for i in (1, 2, 3)]
    live.mkdir()
    due = []

    def save(self, ledger):
        if due:
            self._write(ledger)
            shutil.copytree(live, copies[len(list(tmp_path.iterdir())) - 1])
            due.clear()

    with monkeypatch.context() as patch:
        patch.setattr(runner, "_TICK", 0)
        patch.setattr(checkpoint, "_INTERVAL", 0)
        patch.setattr(checkpoint.Checkpoint, "save", save)
        model = Watched({int(share * unbroken.n_evals): lambda: due.append(True) for share in (0.1, 0.45, 0.8)})
        perform(name, model, checkpoint=live / "run")
    for copy in filter(lambda copy: copy.exists(), copies):
        model = Watched()
        assert_same(perform(name, model, checkpoint=copy / "run"), unbroken)
        assert model.answers < unbroken.n_evals
    assert copies[1].exists()


@pytest.mark.parametrize("name", TASKS)
def test_a_larger_budget_extends_a_finished_run(name, tmp_path):
    model, path = Watched(), tmp_path / "run"
    small = 30 if name == "feasible" else TASKS[name][0] // 5
    short = perform(name, model, budget=small, checkpoint=path)
    longer = perform(name, model, budget=8 * small, checkpoint=path)
    assert short.n_evals < longer.n_evals <= 8 * small
    assert model.answers == longer.n_evals
    assert_same(perform(name, model, budget=8 * small, checkpoint=path), longer)
    assert model.answers == longer.n_evals


@pytest.mark.parametrize("name", ["volume", "volume-box", "volume-lp"])
def test_an_extended_volume_is_more_precise_and_right(name, tmp_path):
    short, longer = (perform(name, budget=budget, checkpoint=tmp_path / "run") for budget in (1000, 10_000))
    assert longer.log_volume_error < 0.6 * short.log_volume_error
    assert abs(longer.log_volume - math.log(AREA)) < 4 * longer.log_volume_error


def test_an_extended_centre_settles(tmp_path):
    short, longer = (perform("center", budget=budget, checkpoint=tmp_path / "run") for budget in (300, 30_000))
    assert (short.converged, longer.converged) == (False, True)
    assert np.abs((longer.x - CENTER) / [1, 2]).max() < 0.1


def test_an_extension_can_be_interrupted_too(tmp_path):
    for path in ("a", "b"):
        perform("volume", Watched(), budget=600, checkpoint=tmp_path / path)
    model = Watched(dict.fromkeys((0, 7, 500, 1200), interrupt))
    resumed, interruptions = until_done(lambda: perform("volume", model, checkpoint=tmp_path / "a"))
    assert interruptions == 4
    assert_same(resumed, perform("volume", Watched(), checkpoint=tmp_path / "b"))


def test_a_vectorized_model_resumes(tmp_path):
    left = [3, 40, 41, 90]

    def model(points):
        left[:] = [count - 1 for count in left]
        if 0 in left:
            interrupt()
        return (points[:, 0] - 3) ** 2 + (points[:, 1] - 5) ** 2 / 4

    model.fingerprint = lambda: "ellipse"
    vectorized = problem(model, vectorized=True)
    resumed, interruptions = until_done(
        lambda: centrum.find_center(vectorized, rng=1, budget=2500, surrogate=False, checkpoint=tmp_path / "run")
    )
    assert interruptions == 4
    assert_same(resumed, perform("center"))


def test_a_compiled_model_resumes(tmp_path, monkeypatch):
    compiled = numba.njit(lambda x: (x[0] - 3) ** 2 + (x[1] - 5) ** 2 / 4)
    unbroken = perform("volume-lp", compiled, budget=20_000)
    advance, stops = runner.Run._advance, list(range(500, 18_000, 1750))

    def advance_and_signal(self, *arguments):
        advanced = advance(self, *arguments)
        if advanced and stops and self.n_evals > stops[0]:
            del stops[0]
            self._next_tick = 0
            signal.raise_signal(signal.SIGINT)
        return advanced

    monkeypatch.setattr(runner.Run, "_advance", advance_and_signal)
    resumed, interruptions = until_done(
        lambda: perform("volume-lp", compiled, budget=20_000, checkpoint=tmp_path / "r")
    )
    assert interruptions == 10
    assert_same(resumed, unbroken)


def test_failures_are_counted_once_across_interruptions(tmp_path):
    def flaky(model):
        def call(x):
            value = model(x)
            return math.nan if x[0] > 3.8 else value

        call.fingerprint = model.fingerprint
        return call

    unbroken = perform("yield", flaky(Watched()))
    model = flaky(Watched(dict.fromkeys((50, 99, 100, 777), interrupt)))
    assert unbroken.n_failed > 100
    assert_same(until_done(lambda: perform("yield", model, checkpoint=tmp_path / "run"))[0], unbroken)


def test_a_model_that_swallows_the_interrupt_does_not_spoil_the_run(tmp_path):
    inner = Watched({300: lambda: signal.raise_signal(signal.SIGINT)})

    def careless(x):
        try:
            return inner(x)
        except KeyboardInterrupt:
            return 99.0

    careless.fingerprint = inner.fingerprint
    resumed, interruptions = until_done(lambda: perform("center", careless, checkpoint=tmp_path / "run"))
    assert interruptions == 1
    assert_same(resumed, perform("center"))


def test_a_model_that_raises_shows_the_point_and_resumes_once_mended(tmp_path):
    def broken(x):
        if x[1] > 6.9 and x[0] > 3:
            raise ZeroDivisionError("no gain")
        return (x[0] - 3) ** 2 + (x[1] - 5) ** 2 / 4

    with pytest.raises(centrum.ModelError, match=r"ZeroDivisionError: no gain at x1=\S+, x2=\S+"):
        perform("center", broken, checkpoint=tmp_path / "run")
    assert_same(perform("center", checkpoint=tmp_path / "run"), perform("center"))


def test_signal_handlers_are_given_back(tmp_path):
    before = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    with pytest.raises(KeyboardInterrupt):
        perform("yield", Watched({5: interrupt}), checkpoint=tmp_path / "run")
    assert [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)] == before
