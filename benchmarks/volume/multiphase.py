"""The classical multiphase estimate of volume (thesis 2.5), as a baseline."""

from __future__ import annotations

import math

import numpy as np

import centrum
from centrum._geometry.ball import log_unit_volume, sample_ball

CHAINS = 100


def multiphase(problem: centrum.Problem, budget: int, seed: int) -> float:
    """ln volume. Fitting a ball takes 30% of the calls. Ball walks then climb balls that each double the volume.

    No inscribed ball is known for a black box, so the first phase is that fitted ball, whose feasible share is
    counted. The last ball has sqrt(n) times its radius.
    """
    rng, n = np.random.default_rng(seed), len(problem.names)
    rounded = centrum.find_center(problem, hit_probabilities=[0.35], budget=int(0.3 * budget), rng=seed)
    factor, left = np.linalg.cholesky(rounded.shape), budget - rounded.n_evals

    def passes(y: np.ndarray) -> np.ndarray:
        return problem.model(rounded.x + y @ factor.T)

    first = sample_ball(rng, left // 10, n, 2)
    hits = first[passes(first)]
    log_volume = math.log(len(hits) / len(first)) + log_unit_volume(n, 2) + np.linalg.slogdet(factor)[1]
    points, step, radius = rng.choice(hits, CHAINS), 1 / math.sqrt(n), 1.0
    phases = math.ceil(n * math.log2(max(n, 4)) / 2)
    moves = max(2, (left - len(first)) // (phases * CHAINS))
    for _ in range(phases):
        inner, radius, inside = radius, radius * 2 ** (1 / n), []
        for _ in range(moves):
            trials = points + step * sample_ball(rng, CHAINS, n, 2)
            accepted = (np.linalg.norm(trials, axis=1) <= radius) & passes(trials)
            points[accepted] = trials[accepted]
            step *= math.exp(0.1 * (accepted.mean() - 0.3))
            inside.append(np.mean(np.linalg.norm(points, axis=1) <= inner))
        log_volume -= math.log(np.mean(inside[moves // 4 :]))
    return float(log_volume)
