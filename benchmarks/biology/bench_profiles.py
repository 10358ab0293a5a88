"""The ranges of a confidence region, against pyPESTO's profile likelihoods."""

from __future__ import annotations

import logging
import math
import os
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pypesto
import pypesto.optimize
import pypesto.profile
from scipy.optimize import least_squares
from scipy.special import exprel

import centrum
from benchmarks.figures import Figure
from centrum._cli.example import EXAMPLES
from centrum._tasks.best_fit import FitResult, best_fit

TITLE = "Parameter ranges, against pyPESTO's profile likelihoods"
METHOD = """
The example `induction` has 6 parameters, of which the data fix `transcription` and `translation` only as a product.
`centrum.run` gives its ranges twice: the step `fit` follows the profiles, and `explore` searches the region. pyPESTO
gets the model in closed form as a black box, with finite differences, L-BFGS-B, its default profile steps, as many
starts as we took, and our limit as its threshold. Its ends are interpolated between its steps; ours are calls that
pass. A difference is that of either end, as a share of pyPESTO's width, on the parameter's own scale.

If `PETAB_BENCHMARKS` names a clone of `Benchmarking-Initiative/Benchmark-Models-PEtab`, the step `fit` also runs on
Boehm et al. (2014), with 9 parameters and measured data. SciPy's `least_squares` then tries to get 5% of the width
beyond each end, in three steps from the best fit.
"""
WITHIN = 0.05
DOSES = (1, 3, 10)
#: The step of pyPESTO's finite differences, on the scale of the parameter.
DIFFERENCE = 1e-5


def measure(quick: bool) -> Iterator[Figure]:
    problem = centrum.Problem.load(EXAMPLES / "induction")
    runs = [centrum.run(problem, rng=seed) for seed in range(1 if quick else 3)]
    fits = [run.steps["fit"] for run in runs]
    theirs, their_calls = peer_ranges(problem, fits[0])
    yield _agreement("`induction`, `fit`", problem, [fit.ranges for fit in fits], theirs)
    yield _agreement("`induction`, `explore`", problem, [run.steps["explore"].ranges for run in runs], theirs)
    calls = [np.median([result.n_evals for result in results]) for results in (fits, runs)]
    text = f"{calls[0]:,.0f} for the fit and its ranges, {calls[1]:,.0f} for the whole run; pyPESTO {their_calls:,}"
    yield Figure("`induction`, model calls", text)
    found = sum(list(fit.combinations) == ["transcription * translation"] and len(fit.pinned) == 4 for fit in fits)
    yield Figure("`induction`, the open direction is named", f"{found} of {len(fits)} runs", "all", found == len(fits))
    if "PETAB_BENCHMARKS" in os.environ and not quick:
        yield from _boehm(Path(os.environ["PETAB_BENCHMARKS"]))


def _boehm(clone: Path) -> Iterator[Figure]:
    name = "Boehm_JProteomeRes2014"
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(next(clone.glob(f"*/{name}")), folder, dirs_exist_ok=True)
        Path(folder, "problem.toml").write_text(f'model = {{ kind = "petab", file = "{name}.yaml" }}')
        problem = centrum.Problem.load(folder)
    fit = best_fit(problem, rng=0)
    text = f"−log L = {fit.value / 2:.2f}, from {fit.n_agreeing} of {fit.n_starts} starts; {fit.n_evals:,} calls in all"
    yield Figure("Boehm, best fit", text)
    space = problem._space
    ends = space.to_search(np.array([fit.ranges[name] for name in problem.names]).T)
    beyond = ends + WITHIN * np.array([[-1], [1]]) * (ends[1] - ends[0])
    within_bounds = np.argwhere((beyond > space.box[0]) & (beyond < space.box[1]))
    short = sum(_best_at(problem, fit.x, i, beyond[side, i]) < fit.limit for side, i in within_bounds)
    yield Figure("Boehm, ends that SciPy gets beyond", f"{short} of {len(within_bounds)}", "0", not short)


def _best_at(problem: centrum.Problem, best: np.ndarray, index: int, target: float) -> float:
    space = problem._space
    start = space.to_search(best)
    others = np.delete(np.clip(start, *space.box), index)

    def residuals(others: np.ndarray, held: float) -> np.ndarray:
        return problem.model(space.to_natural(np.insert(others, index, held)))["fit"][1:]

    for held in np.linspace(start[index], target, 4)[1:]:
        bounds = np.delete(space.box, index, axis=1)
        found = least_squares(residuals, others, bounds=bounds, diff_step=1e-4, max_nfev=25, args=(held,))
        others = found.x
    return problem.model(best)["fit"][0] + 2 * found.cost


def _agreement(what: str, problem: centrum.Problem, ours: list, theirs: np.ndarray) -> Figure:
    ends = [problem._space.to_search(np.array([ranges[name] for name in problem.names]).T) for ranges in ours]
    beyond = np.array([[-1], [1]]) * (np.array(ends) - theirs) / (theirs[1] - theirs[0])
    text = f"ours reach at most {max(-beyond.min(), 0):.1%} less far and {max(beyond.max(), 0):.1%} farther"
    text += f", over {len(ours)} seeds" * (len(ours) > 1)
    return Figure(what, text, f"within {WITHIN:.0%}", bool(np.abs(beyond).max() <= WITHIN))


def peer_ranges(problem: centrum.Problem, fit: FitResult) -> tuple[np.ndarray, int]:
    """The ends in search coordinates, shape (2, n), and the model calls."""
    space = problem._space
    calls = 0

    def half_sum(point: np.ndarray) -> float:
        nonlocal calls
        calls += 1
        transcription, translation, fast, slow, half, hill = space.to_natural(point)
        total = 0.0
        for dose, series in zip(DOSES, problem.specs["fit"].data.series, strict=True):
            level = transcription * translation / (fast * slow) / (1 + (half / dose) ** hill)
            # The two decay rates share a bound, at which the general form is 0/0.
            lag = np.exp(-slow * series.abscissa) * (
                1 + slow * series.abscissa * exprel((slow - fast) * series.abscissa)
            )
            total += np.sum(((level * (1 - lag) - series.values) / series.sigma) ** 2)
        return total / 2

    objective = pypesto.FD(pypesto.Objective(fun=half_sum), hess=False, method="forward", delta_fun=DIFFERENCE)
    peer = pypesto.Problem(objective, *space.box, x_guesses=[space.to_search(problem.x0)])
    optimizer = pypesto.optimize.ScipyOptimizer()
    # pyPESTO draws its starts from the global generator.
    np.random.seed(0)  # noqa: NPY002
    logging.getLogger("pypesto").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        result = pypesto.optimize.minimize(peer, optimizer, n_starts=fit.n_starts, progress_bar=False)
        ratio = math.exp(result.optimize_result.fval[0] - fit.limit / 2)
        options = pypesto.profile.ProfileOptions(ratio_min=ratio)
        pypesto.profile.parameter_profile(peer, result, optimizer, profile_options=options, progress_bar=False)
    profiles = enumerate(result.profile_result.list[0])
    ends = [pypesto.profile.calculate_approximate_ci(each.x_path[i], each.ratio_path, ratio) for i, each in profiles]
    return np.array(ends).T, calls
