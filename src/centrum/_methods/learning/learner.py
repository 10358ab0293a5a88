"""Learning the region: rounds of calls where the fit's verdict is most in doubt."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr

from centrum._methods.learning.calls import BadFit, Calls
from centrum._methods.learning.cloud import TRUST, Cloud, spread_out
from centrum._methods.learning.verdicts import SpecFit, positive_linear, typical_size
from centrum._types import Bools, Floats, Ints

#: Calls further from every cloud than this are not fitted: they would bend the kernel, and say little.
_NEAR = 2.5
_MIDDLE = 0.3
#: The kernels are tuned again once this share of the fitted calls is new.
_RETUNE_SHARE = 0.3
#: A fit takes all of a run's own calls, and stored ones up to this many in all, and some more for each parameter.
_ROWS, _ROWS_PER_PARAMETER = 250, 70
#: No fit takes more calls than this, at which it needs about a second.
MOST_ROWS = 2400
#: Of a large store, a fit chooses among this many calls.
_MOST_CANDIDATES = 4000
#: A batch adds at least this share to the fitted calls, so that the time per call grows slowly with their number.
_BATCH_SHARE = 0.07
#: A batch is chosen among this many of the most doubtful points.
_SHORTLIST = 200
#: This share of a batch is drawn blindly, in case the fit is sure and wrong.
_BLIND_SHARE = 0.15
#: The fit's deviations are scaled by its errors in this many recent calls.
_RECENT = 40
#: A region that has grown by this factor may be unbounded, which the plain method is better at telling.
_MOST_GROWTH = 1e6
_MOST_COMPONENTS = 4
#: A fit in ln x is tried where a parameter spans this factor and the fit gets this many verdicts wrong.
#: It is taken if it gets less than this share of them wrong.
_WIDE, _TELLING_ERRORS, _CLEARLY_FEWER = 4.0, 15, 0.8
#: A fit that is left with this much doubt says too little about the region.
MOST_DOUBT = 0.3
#: Rounds without a call, in which the clouds only follow the fit.
_MOST_IDLE_ROUNDS = 60


class Learner:
    """The calls, a fit to those near the region, and a cloud on each of the region's components."""

    def __init__(self, calls: Calls, cloud: Cloud) -> None:
        self.calls, self.run, self.clouds = calls, calls.run, [cloud]
        self.n = len(cloud.mean)
        self.rng = self.run.rng(f"learning/{len(calls)}")
        #: The volume in which the fit expects to be wrong, as a share of the region's.
        self.doubt = math.inf
        self._first_extent = np.abs(cloud.axes).max(axis=0)
        self._surprises = np.empty(0)
        self._seen = len(calls)
        self._tuned_on = self._offered = self._rows()
        self.fit = SpecFit(calls, self._tuned_on, None, True)

    def distances(self, points: Floats) -> Floats:
        return np.min([cloud.distances(points) for cloud in self.clouds], axis=0)

    def allows(self, points: Floats) -> Bools:
        return self.run.space.allows(self.run.space.to_natural(points))

    def passes(self, points: Floats) -> Bools:
        """The fit's region."""
        inside = self.distances(points) <= TRUST
        inside[inside] = self._passes_fit(points[inside])
        return inside

    def _passes_fit(self, points: Floats) -> Bools:
        inside = self.allows(points)
        inside[inside] = self.fit.passes(points[inside])
        return inside

    @property
    def shares(self) -> Floats:
        """Roughly, each cloud's share of the volume."""
        sizes = np.array([cloud.log_size for cloud in self.clouds])
        return np.exp(sizes - np.logaddexp.reduce(sizes))

    def starts(self) -> Floats:
        """Calls that passed: the innermost of each cloud, and some that no cloud holds."""
        passing = self.calls.points[self.calls.passed]
        inner = [passing[cloud.distances(passing).argmin()] for cloud in self.clouds]
        strays = passing[self.distances(passing) > 1]
        return np.vstack([inner, strays[spread_out(self.clouds[0].whitened(strays), 8, np.zeros((1, self.n)))]])

    def learn(self, tolerance: float, calls: float, least: float = 0) -> bool:
        """Go on until the doubt is small enough, with `least` to `calls` calls. False if the clouds have not settled.

        `tolerance` is the doubt that is accepted of a fit to 100 calls. It grows with their root, because the more
        there are, the less one more helps.
        """
        began, calm, idle = len(self.calls), 0, 0
        while True:
            self.refit()
            self._move_clouds()
            calm = 0 if any(cloud.is_growing for cloud in self.clouds) else calm + 1
            candidates = self._candidates()
            spent, fitted = len(self.calls) - began, len(self.fit.rows)
            # While a cloud grows, calls that are spent on surrounding it would soon lie at its middle.
            bare = [cloud for cloud in self.clouds if self._calls_around(cloud) < (self.n + 1) * (8 if calm > 1 else 2)]
            is_sure = self.doubt <= tolerance * math.sqrt(fitted / 100)
            is_known = is_sure and not bare and spent >= least
            is_spent = spent >= calls or not self.run.remaining or len(self.calls) - self.calls.stored >= MOST_ROWS
            if (is_known or is_spent) and calm >= 2:
                if not self._adopt_a_stray():
                    return True
                calm = 0
            elif is_known or is_spent:
                if (idle := idle + 1) > (3 if is_spent else _MOST_IDLE_ROUNDS):
                    return False
            else:
                if is_sure and bare:
                    candidates = candidates[bare[0].distances(candidates) <= TRUST]
                size = self.calls.batch(min(max(self.n + 2, _BATCH_SHARE * fitted), calls - spent))
                self.calls.simulate("learning the region", self.choose(candidates, size))
                if len(self.calls) - began == spent and self.run.remaining:
                    raise BadFit("no new point could be found near the region")

    def refit(self) -> None:
        rows = self._rows()
        if np.array_equal(rows, self._offered):
            return
        if len(fresh := rows[rows >= self._seen]):
            self._surprises = np.append(self._surprises, self.fit.surprises(self.calls, fresh))[-_RECENT:]
        self._seen, self._offered = len(self.calls), rows
        retune = len(np.setxor1d(rows, self._tuned_on)) > _RETUNE_SHARE * len(self._tuned_on)
        self._tuned_on = rows if retune else self._tuned_on
        self.fit = SpecFit(self.calls, rows, self.fit, retune)
        if retune and not self.fit.in_logs:
            self._try_logarithms(rows)
        self.fit.calibrate(self.calls, max(typical_size(self._surprises), 1))

    def follow(self, samples: Floats) -> None:
        """Move the clouds to uniform points of the fit's region, which have had longer to reach into its arms."""
        homes = np.argmin([cloud.distances(samples) for cloud in self.clouds], axis=0)
        for home, cloud in enumerate(self.clouds):
            if len(own := samples[homes == home]) >= len(cloud.points):
                cloud.settle(self.rng.permutation(own)[: len(cloud.points)])

    def choose(self, candidates: Floats, size: int) -> Floats:
        """A batch of the candidates, which the bounds and constraints allow."""
        scores, columns = self.fit.judge(candidates)
        shortlist = np.argsort(np.abs(scores), kind="stable")[: max(_SHORTLIST, 2 * size)]
        blind = int(self.rng.binomial(size, _BLIND_SHARE))
        worth = ndtr(-np.abs(scores[shortlist]) / 2) + 1e-3
        chosen = shortlist[
            self.fit.surrogate.most_informative(
                self.fit.inputs(candidates[shortlist]), worth, size - blind, columns[shortlist]
            )
        ]
        others = self.rng.permutation(np.setdiff1d(np.arange(len(candidates)), chosen))
        return candidates[np.concatenate([chosen, others[:blind]])]

    def _try_logarithms(self, rows: Ints) -> None:
        """A measurement that goes as 1/x is steep at one end of a wide range, which no single length scale suits."""
        values = self.calls.points[rows][:, positive_linear(self.run.space)]
        if not (values.max(axis=0) > _WIDE * values.min(axis=0)).any():
            return
        if (wrong := self.fit.wrong_verdicts(self.calls)) >= _TELLING_ERRORS:
            rival = SpecFit(self.calls, rows, None, True, in_logs=True)
            if rival.wrong_verdicts(self.calls) < _CLEARLY_FEWER * wrong:
                self.fit = rival

    def _calls_around(self, cloud: Cloud) -> int:
        """The fitted calls in and around it. Those at its very middle say nothing about the boundary."""
        distances = cloud.distances(self.calls.points[self.fit.rows])
        return int(np.sum((distances > _MIDDLE) & (distances <= _NEAR)))

    def _rows(self) -> Ints:
        calls = self.calls
        distances = self.distances(calls.points)
        least = min(len(calls), 6 * self.n + 6)
        near = np.flatnonzero(distances <= max(_NEAR, np.partition(distances, least - 1)[least - 1]))
        own, earlier = near[near >= calls.stored][-MOST_ROWS:], near[near < calls.stored]
        room = min(_ROWS + _ROWS_PER_PARAMETER * self.n, MOST_ROWS - len(own))
        if len(earlier) > room:
            earlier = earlier[:: math.ceil(len(earlier) / _MOST_CANDIDATES)]
            white = self.clouds[0].whitened(calls.points[earlier])
            earlier = np.sort(earlier[spread_out(white, room, white[:0])])
        return np.concatenate([earlier, own])

    def _move_clouds(self) -> None:
        known = self.calls.points[self.calls.passed][-_MOST_CANDIDATES:]
        for cloud in self.clouds:
            if not cloud.move(self._passes_fit, known, 150 + 25 * self.n, self.rng):
                raise BadFit("it rejects designs that have passed")
            if (np.abs(cloud.axes).max(axis=0) > _MOST_GROWTH * self._first_extent).any():
                raise BadFit("the region kept growing")
        for cloud in self.clouds[1:]:
            others = [other for other in self.clouds if other is not cloud]
            if any(np.mean(other.distances(cloud.points) <= 1) > 0.9 for other in others):
                self.clouds = others

    def _candidates(self) -> Floats:
        """The clouds and points around them. Also sets `doubt`."""
        candidates, doubts = [], []
        for cloud in self.clouds:
            size = len(cloud.points)
            near = cloud.points + cloud.steps(size, self.rng)
            far = cloud.points + 2 * cloud.steps(size, self.rng)
            near, far = near[self.allows(near)], far[self.allows(far)]
            scores = self.fit.judge(np.vstack([cloud.points, near])).scores
            inside = np.mean(ndtr(-np.abs(scores[:size])))
            # Just outside the boundary, moved points lie about a third as densely as the cloud's do inside.
            outside = 3 * np.sum(ndtr(scores[size:][scores[size:] < 0])) / size
            doubts.append(inside + outside)
            candidates += [cloud.points, near, far]
        self.doubt = float(self.shares @ doubts)
        return np.vstack(candidates)

    def _adopt_a_stray(self) -> bool:
        """Start a cloud at a call that passed far from all others. False if there is none."""
        passing = self.calls.points[self.calls.passed]
        distances = self.distances(passing)
        if distances.max() <= TRUST:
            return False
        if len(self.clouds) == _MOST_COMPONENTS:
            raise BadFit("the region has many separate components")
        main = self.clouds[int(self.shares.argmax())]
        self.clouds.append(Cloud(passing[[distances.argmax()]], main.axes * main.radius / 2))
        return True
