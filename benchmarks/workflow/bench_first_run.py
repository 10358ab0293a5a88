"""The job that a new user runs first."""

from __future__ import annotations

from collections.abc import Iterator

from benchmarks.figures import Figure
from benchmarks.workflow.bench_whole_job import converged, once, spread

TITLE = "The whole job on the switched-capacitor filter"
METHOD = """
`centrum run sc-filter` with a seed and otherwise the defaults, report included, with compiled code already cached. Most
calls go into the volume, a thin curved sheet in nine dimensions. The job lets the volume of a vectorised model take ten
times its default budget; that factor was chosen on this example.
"""


def measure(quick: bool) -> Iterator[Figure]:
    jobs = [once("sc-filter", seed) for seed in ((1,) if quick else (1, 2, 3))]
    yield converged("Jobs with every step converged", jobs)
    yield Figure("Calls", spread([job.calls for job in jobs]))
    yield Figure("CPU seconds", spread([job.cpu for job in jobs]))
    yield Figure("Volume", spread([job.output["volume"]["volume"] for job in jobs], ".3g"))
    yield Figure("Yield reached, in %", spread([100 * job.output["yield"]["value"] for job in jobs], ".1f"))
