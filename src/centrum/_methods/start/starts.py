"""A feasible point for every task to start from: the problem's own, or one that is searched for."""

from __future__ import annotations

import numpy as np

from centrum._errors import RegionError
from centrum._methods.probe import Probe
from centrum._methods.start.search import Search
from centrum._run.runner import Run
from centrum._types import Floats


def feasible_starts(run: Run) -> Floats:
    """The rows of x0 that pass, or else one point that does, in search coordinates."""
    given = probe_starts(run)
    if given is not None and given.passed.any():
        return given.points[given.passed]
    search = Search(run, run.specs, given)
    if not search.find():
        raise RegionError(search.explanation())
    return search.best[None]


def probe_starts(run: Run) -> Probe | None:
    space = run.space
    x0 = run.problem.x0
    if x0 is None:
        return None
    starts = np.where(space.free, np.atleast_2d(x0), space.lower)
    return run.drive("checking the start", Probe(np.array([space.start_in_search(start) for start in starts])))


def require_an_answer(run: Run) -> None:
    """For a task whose calls so far have all failed: stop it, unless the model answers at a start or elsewhere."""
    given = probe_starts(run)
    search = Search(run, run.specs, given, "waiting for an answer")
    search.answered = given is not None and given.answered
    if not search.gets_an_answer():
        raise RegionError(search.explanation())
