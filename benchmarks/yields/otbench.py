"""The reliability problems of otbenchmark as centrum problems, and OpenTURNS's methods on them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import stats

import centrum

#: otbenchmark's references for these are a little off.
CORRECTED = {"RP60": 0.04484, "RP77": 2.6908e-7, "RP107": 2.8665e-7, "RP111": 8.0351e-7}


def library() -> list[Any]:
    import openturns as ot
    import otbenchmark

    ot.Log.Show(ot.Log.NONE)
    return otbenchmark.ReliabilityBenchmarkProblemList()


def reference(entry: Any) -> float:
    return CORRECTED.get(entry.getName(), entry.getProbability())


def as_problem(entry: Any) -> centrum.Problem:
    event = entry.getEvent()
    function, joint = event.getFunction(), event.getAntecedent().getDistribution()
    random = {f"x{i + 1}": _in_scipy(joint.getMarginal(i)) for i in range(joint.getDimension())}
    specs = (event.getThreshold(), None)
    return centrum.Problem(lambda x: np.array(function(x))[:, 0], random=random, specs=specs, vectorized=True)


def _in_scipy(marginal: Any) -> Any:
    kind, mean, sigma = str(marginal), marginal.getMean()[0], marginal.getStandardDeviation()[0]
    if "LogNormal" in kind:
        spread = math.sqrt(math.log1p((sigma / mean) ** 2))
        return stats.lognorm(spread, scale=mean * math.exp(-(spread**2) / 2))
    if "Gumbel" in kind:
        scale = sigma * math.sqrt(6) / math.pi
        return stats.gumbel_r(mean - np.euler_gamma * scale, scale)
    if "Uniform" in kind:
        return stats.uniform(mean - math.sqrt(3) * sigma, math.sqrt(12) * sigma)
    return {"Normal": stats.norm(mean, sigma), "Exponential": stats.expon(mean - sigma, sigma)}[kind.partition("(")[0]]


def peer(method: str, entry: Any, seed: int) -> tuple[float, float, int]:
    """The ends of the 95% interval that this method of OpenTURNS gives, and its calls. NaN where it has no answer."""
    import openturns as ot

    ot.RandomGenerator.SetSeed(seed)
    event = entry.getEvent()
    function, joint = event.getFunction(), event.getAntecedent().getDistribution()
    before = function.getEvaluationCallsNumber()
    try:
        if method == "FORM with importance sampling":
            form = ot.FORM(ot.Cobyla(), event, joint.getMean())
            form.run()
            algorithm = ot.PostAnalyticalImportanceSampling(form.getResult())
            algorithm.setMaximumCoefficientOfVariation(0.1)
            algorithm.setBlockSize(50)
            algorithm.setMaximumOuterSampling(200)
        else:
            algorithm = ot.SubsetSampling(event) if method == "subset simulation" else ot.NAIS(event)
            algorithm.setBlockSize(1)
            algorithm.setMaximumOuterSampling(2000 if method == "subset simulation" else 1000)
        algorithm.run()
        value, reach = algorithm.getResult().getProbabilityEstimate(), algorithm.getResult().getConfidenceLength() / 2
    except (RuntimeError, TypeError):
        value = reach = math.nan
    return value - reach, value + reach, function.getEvaluationCallsNumber() - before
