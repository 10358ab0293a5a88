"""The volume from few calls: that of the fit's region, corrected by fresh calls."""

from __future__ import annotations

import math

import numpy as np

from centrum._geometry.confidence import log_error_for
from centrum._geometry.frames import Frame
from centrum._methods.bridge.assessment import Assessment
from centrum._methods.bridge.proposal import Proposal
from centrum._methods.bridge.sampler import BridgeSampler
from centrum._methods.learning.calls import BadFit, record
from centrum._methods.learning.inner import run_on_fit
from centrum._methods.learning.learner import MOST_DOUBT, Learner
from centrum._methods.learning.scouting import scout
from centrum._methods.learning.strata import SHELL, Strata
from centrum._methods.volume.reading import Reading, precision_verdict
from centrum._types import Floats

#: The constants below are for this `rtol`, and scale with it.
_USUAL_RTOL = 0.05
#: Checks must resolve the band of doubt, which takes about 37,000·doubt² of them. With this doubt at 100 fitted
#: calls, one more call saves as much as it costs.
_TOLERANCE = 0.03
#: The fit's own volume gets this share of the error, which leaves 94% of it to the checks.
_FIT_SHARE = 0.33
#: What the checks of a good fit take.
_USUAL_CHECKS = 170
#: Fits that may be frozen and checked. The checks of each but the last go into the next.
_ATTEMPTS = 4
#: A fit with this many times the tolerated doubt is not worth checking while it can still be improved.
_HOPELESS = 1.5
#: More learning is pointless if the last has left this share of the doubt.
_STUCK = 0.85
#: A last fit is given up if it is wrong in this share of the volume, or in this share where it is sure of failure.
_MOST_WRONG, _MOST_LEAKED = 0.3, 0.03
#: At most this share of the samples is dropped because their verdict is in doubt.
_MOST_TRIMMED = 0.1
_CHAINS = 128


def measure_on_fit(learner: Learner, rtol: float) -> Reading:
    """Raises BadFit if the plain method would do better with the calls that are left."""
    run, n = learner.run, learner.n
    aim = rtol or float(np.clip(_USUAL_RTOL * (150 * n + 150) / run.budget, 0.01, _USUAL_RTOL))
    effort = _USUAL_RTOL / aim
    # Below this, the plain method would end with no more than a guess.
    plain_calls = 2000 + 150 * n * n

    def allowance(calls: float) -> float:
        kept = max(0.35 * run.remaining, min(_USUAL_CHECKS * effort, 0.6 * run.remaining))
        return min(calls, run.remaining - kept)

    most = (60 + 70 * n) * max(effort, 1) * max(1, n / 10)
    learner.learn(2 * _TOLERANCE / effort, allowance(most) / 2)
    across = scout(learner, effort)
    least, earlier_doubt = 0.0, math.inf
    for attempt in range(_ATTEMPTS):
        settled = learner.learn(_TOLERANCE / effort, allowance(most), least)
        if learner.doubt > MOST_DOUBT and run.remaining >= plain_calls:
            raise BadFit("its verdict stays in doubt over much of the region")
        is_stuck = learner.doubt > max(_STUCK * earlier_doubt, 2 * _TOLERANCE)
        is_last, earlier_doubt = attempt == _ATTEMPTS - 1 or is_stuck, learner.doubt
        may_learn = not is_last and _can_afford_another_fit(learner)
        if may_learn and learner.doubt > _HOPELESS * _TOLERANCE / effort * math.sqrt(len(learner.fit.rows) / 100):
            samples = _measure_fit(learner, 3 * _FIT_SHARE * _USUAL_RTOL)[1]
        else:
            fitted, samples = _measure_fit(learner, _FIT_SHARE * aim)
            strata = Strata(learner, samples)
            if (history := _check(strata, fitted, aim, not rtol, is_last, plain_calls)) is not None:
                break
        _follow(learner, samples)
        least = max(3 * n, len(learner.fit.rows) / 5)
        most = max(most / 2, least)
    assert history is not None
    error = math.hypot(fitted.error, strata.error)
    converged, message = precision_verdict(run, error, rtol)
    warnings = list(fitted.warnings)
    if reason := _flaw(strata):
        warnings.append(f"The surrogate fits badly ({reason}), and the budget is too small for the plain method.")
    elif not settled and any(cloud.is_growing for cloud in learner.clouds):
        warnings.append("The region was still growing when the calls ran out. It may be unbounded; give bounds.")
    if warnings and run.remaining >= plain_calls:
        raise BadFit(reason or "its region could not be measured")
    if warnings:
        converged, message = False, f"Not to be trusted yet. {warnings[0]} Raise the budget."
    log_volume = fitted.log_volume + math.log(strata.ratio)
    message = f"{message} {_reach(across)}"
    needed = None if converged else _calls_needed(learner, strata, aim)
    return Reading(log_volume, error, _surest(learner, samples), converged, message, warnings, history, needed)


def _calls_needed(learner: Learner, strata: Strata, rtol: float) -> int:
    """To one digit, and generous: a larger budget would go into the fit as well."""
    checks = len(strata.plan(math.sqrt(1 - _FIT_SHARE**2) * log_error_for(rtol)))
    calls = max(1.5 * learner.run.n_evals, 150 * learner.n, learner.run.n_evals + min(checks, 500 * learner.n))
    digit = 10 ** math.floor(math.log10(calls))
    return digit * math.ceil(calls / digit)


def _surest(learner: Learner, samples: Floats) -> Floats:
    """Without those nearest the boundary, which hold most of the fit's errors, unless that would distort the rest."""
    scores = learner.fit.judge(samples).scores
    return samples[scores >= min(1.0, np.quantile(scores, _MOST_TRIMMED, method="lower"))]


def _measure_fit(learner: Learner, rtol: float) -> tuple[Assessment, Floats]:
    """The volume of the fit's region, and uniform points of it."""
    run, clouds, rng = learner.run, learner.clouds, learner.rng
    proposal = Proposal([Frame.normal(cloud.mean, cloud.axes) for cloud in clouds], learner.shares, run.space.box, None)
    homes = rng.choice(len(clouds), _CHAINS, p=0.8 * learner.shares + 0.2 / len(clouds))
    positions = np.array([rng.choice(clouds[home].points) for home in homes])
    inside = learner.passes(positions)
    if not inside.any():
        raise BadFit("it rejects designs that have passed")
    positions = np.resize(positions[inside], positions.shape)
    budget = int(min((100_000 + 40_000 * learner.n) * (_FIT_SHARE * _USUAL_RTOL / rtol) ** 2, 20_000_000))
    with run_on_fit(run, "measuring", learner.passes, positions[:1], budget) as inner:
        sampler = inner.drive("measuring", BridgeSampler(positions, proposal, rtol, budget, inner.rng("measuring")))
    if (found := sampler.assess()) is None:
        raise BadFit("its region could not be measured")
    return found, sampler.samples(found.visits)


def _check(
    strata: Strata, fitted: Assessment, rtol: float, to_the_end: bool, is_last: bool, plain_calls: float
) -> dict[str, Floats] | None:
    """Check until the interval is narrow enough. Returns its history, or None if a better fit would cost less."""
    learner, run = strata.learner, strata.learner.run
    whole = log_error_for(rtol)
    aim = math.sqrt(max(whole**2 - fitted.error**2, whole**2 / 4))
    progress = []
    while True:
        record(run, len(learner.fit.rows), strata.checks.sum(), strata.errors.sum())
        if strata.checks.any():
            estimate = fitted.log_volume + math.log(strata.ratio)
            progress.append((run.n_evals, estimate, math.hypot(fitted.error, strata.error)))
        plan = strata.plan(aim)
        if to_the_end and not len(plan):
            plan = strata.plan(aim := strata.error / 1.5)
        if not (len(plan) and run.remaining):
            break
        excess = len(plan) - len(strata.plan(aim, flawless=True))
        renewal = strata.checks.sum() + len(learner.fit.rows) / 2
        may_learn = not is_last and _can_afford_another_fit(learner)
        # What passes where the fit is sure of failure may go on beyond the reach of the checks.
        if may_learn and (excess > max(renewal, _USUAL_CHECKS) or strata.errors[SHELL:].any()):
            return None
        if _flaw(strata) and run.remaining >= plain_calls:
            break
        size = learner.calls.batch(min(len(plan), max(_USUAL_CHECKS, strata.checks.sum() / 2), 2000))
        if not strata.check(np.resize(plan, size)):
            break
    calls, log_volumes, errors = np.reshape(progress, (-1, 3)).T
    return {"estimate_calls": calls, "estimate_log_volume": log_volumes, "estimate_error": errors}


def _can_afford_another_fit(learner: Learner) -> bool:
    return learner.run.remaining > _USUAL_CHECKS + len(learner.fit.rows) / 4


def _flaw(strata: Strata) -> str:
    """Why the fit is too bad for its checks to correct, if it is."""
    if strata.wrong.sum() > _MOST_WRONG and strata.errors.sum() >= 10:
        return f"it is wrong in about {min(strata.wrong.sum(), 1):.0%} of the volume"
    if strata.wrong[SHELL:].sum() > _MOST_LEAKED and strata.errors[SHELL:].sum() >= 3:
        return "designs pass where it is sure that they fail"
    return ""


def _follow(learner: Learner, samples: Floats) -> None:
    """The samples have had longer than the clouds to reach into the region's arms."""
    homes = np.argmin([cloud.distances(samples) for cloud in learner.clouds], axis=0)
    for home, cloud in enumerate(learner.clouds):
        if len(own := samples[homes == home]) >= len(cloud.points):
            cloud.settle(learner.rng.permutation(own)[: len(cloud.points)])


def _reach(across: int) -> str:
    if not across:
        return "Without finite bounds, only what is reachable from the start was measured."
    return (
        f"A separate component that the measurements do not lead to could have been missed, if it is smaller than "
        f"{min(1.0, 3 / across):.0%} of the bounds."
    )
