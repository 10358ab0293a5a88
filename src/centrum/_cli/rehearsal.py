"""On a first run, a second core fills the caches for the later steps while the first compiles for the earlier ones."""

from __future__ import annotations

import contextlib
import importlib
import os
import subprocess
import sys
from collections.abc import Iterator

import numpy as np

from centrum._problem.problem import Problem
from centrum._run.runner import Run


@contextlib.contextmanager
def rehearsing() -> Iterator[None]:
    """Nothing is started unless a kernel is missing from the cache."""
    from centrum._evaluate.compiled import on_compiling

    started: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        if not started and (os.cpu_count() or 1) > 1:
            nowhere = subprocess.DEVNULL
            with contextlib.suppress(OSError):
                command = [sys.executable, "-P", "-m", __name__]
                started.append(subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere))

    try:
        with on_compiling(start):
            yield
    finally:
        for process in started:
            process.kill()
            process.wait()


def rehearse() -> int:
    """Measure a ring, which needs every kernel of the volume's estimator. Returns the calls spent."""
    from centrum._geometry.frames import Frame
    from centrum._methods.bridge.proposal import Proposal
    from centrum._methods.bridge.sampler import BridgeSampler

    ring = Problem(lambda x: np.hypot(*x.T), specs=(0.9, 1), bounds=[(-2, 2)] * 2, vectorized=True)
    positions = 0.95 * np.column_stack([np.cos(np.arange(16)), np.sin(np.arange(16))])
    with Run(ring, "rehearsal", {}, {"rng": 0}, 3000) as run:
        proposal = Proposal([Frame.normal(np.zeros(2), np.eye(2))], np.ones(1), run.space.box, None)
        run.drive("measuring", BridgeSampler(positions, proposal, 0, run.remaining, run.rng("measuring")))
    # The first import of Matplotlib lists the fonts.
    importlib.import_module("matplotlib.font_manager")
    return run.n_evals


if __name__ == "__main__":
    rehearse()
