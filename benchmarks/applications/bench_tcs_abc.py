"""Model selection between the two-component systems by approximate Bayesian computation, through pyABC."""

from __future__ import annotations

import logging
import tempfile
from collections.abc import Iterator

import numpy as np
import pyabc

from benchmarks.applications.common import (
    LARGEST_RATE,
    SPECIFICATIONS,
    SYSTEMS,
    Case,
    binomial,
    store,
    stored,
    with_interval,
)
from benchmarks.figures import Figure

TITLE = "Two-component systems: model selection by pyABC"
METHOD = """
Both systems have prior probability ½ and uniform rates on [0, 1000]. The distance is a design's largest relative miss
of a specification, and the last threshold is 0. Rejection is one generation at that threshold, with an exact 95%
interval. Where one draw in 10⁵ is accepted, pyABC would need hours, so those rows apply the same rule to the
brute-force draws. ABC-SMC lowers the threshold to the 30% quantile in each generation; the mean and the range of its
runs are shown. It perturbs particles with the covariance of their population. pyABC's default kernel is narrower, and
with so few particles it underrates the system with more rates, as the last row shows.
"""

REJECTION_PARTICLES = {"fast response": 2000, "signal reproduction": 300}
SMC_PARTICLES, SMC_RUNS, MOST_GENERATIONS = 300, 3, 40


class Box(pyabc.DistributionBase):
    """The uniform prior. pyABC's own takes longer to evaluate than the model does."""

    def __init__(self, n: int, rng: np.random.Generator) -> None:
        self.names, self.rng = [f"k{i + 1}" for i in range(n)], rng

    def rvs(self, *args, **kwargs) -> pyabc.Parameter:
        rates = self.rng.uniform(0, LARGEST_RATE, len(self.names))
        return pyabc.Parameter(dict(zip(self.names, rates, strict=True)))

    def pdf(self, x) -> float:
        return all(0 <= x[name] <= LARGEST_RATE for name in self.names) / LARGEST_RATE ** len(self.names)


class Jump(pyabc.ModelPerturbationKernel):
    """pyABC's jump between two models, without building a SciPy distribution for every proposal."""

    def rvs(self, m: int) -> int:
        return m if np.random.random() < self.probability_to_stay else 1 - m  # noqa: NPY002

    def pmf(self, n: int, m: int) -> float:
        return self.probability_to_stay if n == m else 1 - self.probability_to_stay


def simulator(case: Case, names: list[str]) -> pyabc.FunctionModel:
    def miss(parameters: pyabc.Parameter) -> dict[str, float]:
        rates = np.array([[parameters[name] for name in names]])
        return {"miss": float(case.miss(case.problem.model(rates))[0])}

    return pyabc.FunctionModel(miss, name=case.system)


def select(
    specification: str, particles: int, thresholds: pyabc.Epsilon, seed: int, wide: bool = True
) -> tuple[float, int]:
    """The posterior probability of the unorthodox system, and the number of proposals."""
    logging.getLogger("ABC").setLevel(logging.ERROR)
    np.random.seed(seed)  # noqa: NPY002 (pyABC draws from the global generator)
    cases = [Case(system, specification) for system in SYSTEMS]
    priors = [Box(case.n, np.random.default_rng([seed, case.n])) for case in cases]
    bandwidth = {"bandwidth_selector": lambda *_: 1.0} if wide else {}
    abc = pyabc.ABCSMC(
        [simulator(case, prior.names) for case, prior in zip(cases, priors, strict=True)],
        priors,
        lambda simulated, _: simulated["miss"],
        population_size=particles,
        eps=thresholds,
        transitions=[pyabc.MultivariateNormalTransition(**bandwidth) for _ in cases],
        model_perturbation_kernel=Jump(2, probability_to_stay=0.7),
        sampler=pyabc.SingleCoreSampler(),
    )
    with tempfile.TemporaryDirectory() as folder:
        abc.new(f"sqlite:///{folder}/abc.db", {"miss": 0.0})
        history = abc.run(minimum_epsilon=0, max_nr_populations=MOST_GENERATIONS)
        if history.get_all_populations()["epsilon"].iloc[-1] > 0:
            raise ArithmeticError(f"{specification}: ABC-SMC did not reach the threshold 0")
        return float(history.get_model_probabilities(history.max_t)["p"].get(1, 0.0)), history.total_nr_simulations


def rejection_from_brute_force(specification: str) -> tuple[list[float], int]:
    """Given the hits of both systems together, the unorthodox ones are binomial. The odds allow for unequal draws."""
    orthodox, unorthodox = (stored("tcs_brute_force")[str(Case(system, specification))] for system in SYSTEMS)
    shares = np.array(binomial(unorthodox["hits"], unorthodox["hits"] + orthodox["hits"]))
    weighted = shares / unorthodox["calls"]
    return (weighted / (weighted + (1 - shares) / orthodox["calls"])).tolist(), orthodox["calls"] + unorthodox["calls"]


def rejection(specification: str, thinning: int) -> tuple[list[float], int]:
    if specification not in REJECTION_PARTICLES:
        return rejection_from_brute_force(specification)
    particles = REJECTION_PARTICLES[specification] // thinning
    probability, calls = select(specification, particles, pyabc.ListEpsilon([0.0]), seed=0)
    return list(binomial(round(probability * particles), particles)), calls


def smc(specification: str, particles: int, runs: int, wide: bool = True) -> tuple[list[float], int]:
    outcomes = [select(specification, particles, pyabc.QuantileEpsilon(alpha=0.3), seed, wide) for seed in range(runs)]
    probabilities, calls = np.array(outcomes).T
    return [probabilities.mean(), probabilities.min(), probabilities.max()], round(calls.mean())


def measure(quick: bool) -> Iterator[Figure]:
    references = {}
    particles, runs = (50, 1) if quick else (SMC_PARTICLES, SMC_RUNS)
    for specification in SPECIFICATIONS[:1] if quick else SPECIFICATIONS:
        methods = {
            "rejection": rejection(specification, 20 if quick else 1),
            "SMC": smc(specification, particles, runs),
        }
        references[specification] = {method: probability for method, (probability, _) in methods.items()}
        for method, (probability, calls) in methods.items():
            size = f", {runs} runs of {particles} particles" if method == "SMC" else ""
            what = f"{specification}: probability of the unorthodox system, ABC {method}{size}"
            yield Figure(what, f"{with_interval(*probability)}, {calls:,} calls{' a run' if size else ''}")
    store("tcs_abc", references, quick)
    if not quick:
        probability, calls = smc("signal reproduction", particles, runs, wide=False)
        yield Figure("the same with pyABC's default kernel", f"{with_interval(*probability)}, {calls:,} calls a run")
