"""sample: draws from a density that is known up to a factor."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np

from centrum._checks import choice, whole_number
from centrum._errors import InputError
from centrum._methods.mcmc.diagnostics import diagnose
from centrum._methods.mcmc.metropolis import (
    GaussianProposal,
    HistoryProposal,
    Proposal,
    ScaledProposal,
    ScaleSearch,
    Walk,
)
from centrum._methods.probe import Probe
from centrum._problem.convex_input import read_step
from centrum._problem.objective import Objective
from centrum._problem.problem import Problem
from centrum._run.result import BULK, Result
from centrum._run.runner import Run, RunOptions
from centrum._run.status import Status
from centrum._stored import stored
from centrum._types import Floats

_PROPOSALS: dict[str, type[Proposal]] = {"gaa": GaussianProposal, "am": HistoryProposal, "metropolis": ScaledProposal}
#: Beyond these limits the chains have not converged.
_MOST_R_HAT = 1.05
_LEAST_EFFECTIVE_SIZE = 100


@stored("result.sample")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SampleResult(Result):
    #: Shape (chains, size, n), without the warm-up.
    samples: Floats = field(metadata=BULK)
    #: Shape (chains, size).
    log_density: Floats = field(metadata=BULK)
    acceptance_rate: float
    #: Per parameter, of all chains together.
    effective_size: Floats
    r_hat: Floats
    #: The covariance of the last step.
    proposal: Floats

    def _rows(self) -> list[tuple[str, str]]:
        draws = self.samples.reshape(-1, len(self.names))
        columns = zip(self.names, draws.mean(axis=0), draws.std(axis=0), self.effective_size, self.r_hat, strict=True)
        rows = [
            (name, f"mean {mean:.4g}, sd {spread:.3g}, effective size {size:,.0f}, R-hat {r_hat:.3f}")
            for name, mean, spread, size, r_hat in columns
        ]
        return [*rows, ("acceptance rate", f"{self.acceptance_rate:.0%}")]


def sample(
    log_density: Callable[..., Any],
    x0: Any,
    size: int,
    *,
    method: str = "gaa",
    chains: int = 4,
    step: Any = None,
    warmup: int | None = None,
    freeze: bool = True,
    names: Sequence[str] | None = None,
    **options: Unpack[RunOptions],
) -> SampleResult:
    """Draw from a density that is known up to a factor, with random-walk Metropolis chains.

    Parameters
    ----------
    log_density : callable
        Takes a point and returns ln of the density, up to a constant. Outside the support it returns ``-inf``.
    x0 : array_like, shape (n,) or (chains, n)
        One start for all chains, or one for each. The density must be above 0 there.
    size : int
        Draws per chain, after the warm-up.
    method : {"gaa", "am", "metropolis"}, default "gaa"
        How the proposal learns its covariance: by Gaussian Adaptation, from the chains' history, or not at all.
    chains : int, default 4
        Each step evaluates one point per chain.
    step : float or array_like, optional
        The standard deviation of the first proposal. By default it is searched for.
    warmup : int, optional
        Steps per chain that adapt the proposal and are then dropped. The default is (4000 + 300 n²) / `chains`, and at
        least 1000.
    freeze : bool, default True
        False lets the proposal go on adapting after the warm-up, which can bias the draws.
    names : sequence of str, optional
        One for each parameter.
    **options
        The run options, such as `rng`, `workers` and `checkpoint`.

    Returns
    -------
    SampleResult
        `samples` has the shape (chains, size, n), and `log_density` the shape (chains, size). `effective_size` and
        `r_hat` are per parameter. `converged` says whether they are good enough, and `warnings` why not.

    Examples
    --------
    A normal distribution with a mean of 3 and a standard deviation of 2:

    >>> import centrum
    >>> result = centrum.sample(lambda x: -((x[0] - 3) ** 2) / 8, [0.0], 2000, rng=0)
    >>> result.samples.shape, result.converged
    ((4, 2000, 1), True)
    >>> round(result.samples.mean()), round(result.samples.std())
    (3, 2)
    """
    choice("method", method, list(_PROPOSALS))
    size = whole_number("size", size)
    chains = whole_number("chains", chains)
    if x0 is None:
        raise InputError("x0 is missing. Give a point at which the density is above 0.")
    problem = Problem(Objective("log_density", log_density), x0, specs=(None, None), names=names)
    starts = np.atleast_2d(np.array(problem.x0))
    n = len(problem.names)
    if len(starts) not in (1, chains):
        raise InputError(f"x0 has shape {starts.shape}. Give one start, or one for each of {chains} chains.")
    steps = None if step is None else read_step(step, n)
    warmup = max(1000, (4000 + 300 * n * n) // chains) if warmup is None else whole_number("warmup", warmup, 0)
    needed = len(starts) + chains * (warmup + size + (ScaleSearch.steps_needed(n) if steps is None else 0))
    settings = {"method": method, "size": size, "chains": chains, "step": steps, "warmup": warmup, "freeze": freeze}
    with Run(problem, "sample", settings, options, needed) as run:
        if run.budget < needed:
            raise InputError(
                f"These chains need {needed:,} calls, more than the budget of {run.budget:,}. "
                "Raise the budget, or lower size, warmup or chains."
            )
        states = np.broadcast_to(starts, (chains, n))
        log_densities = np.broadcast_to(_at_starts(run, starts), chains)
        if steps is None:
            search = run.drive("finding scales", ScaleSearch(states, log_densities, run.rng("scales")))
            states = search.states
            log_densities = search.log_densities
            proposal = _PROPOSALS[method](search.factor)
        else:
            proposal = (Proposal if method == "metropolis" else _PROPOSALS[method])(np.diag(steps))
        walk = Walk(states, log_densities, run.rng("walk")).begin(proposal, warmup, size, bool(freeze))
        return _result(run, run.drive("sampling", walk))


def _at_starts(run: Run, starts: Floats) -> Floats:
    values = run.drive("checking the start", Probe(starts)).values
    assert values is not None
    for row in np.flatnonzero(~np.isfinite(values[:, 0])):
        raise InputError(
            f"log_density is {values[row, 0]} at the start {run.space.describe(starts[row])}. Start where it is finite."
        )
    return values[:, 0]


def _result(run: Run, walk: Walk) -> SampleResult:
    sizes, r_hats = np.array([diagnose(draws) for draws in walk.samples.transpose(2, 0, 1)]).T
    warnings = []
    names = run.space.names
    if np.isnan(sizes).any():
        warnings.append("The chains are too short, or did not move. Raise size, or lower step.")
    elif sizes.min() < _LEAST_EFFECTIVE_SIZE:
        warnings.append(f"{names[sizes.argmin()]} has only {sizes.min():.0f} effective draws. Raise size.")
    if r_hats.max() > _MOST_R_HAT:
        warnings.append(
            f"The chains disagree on {names[r_hats.argmax()]} (R-hat {r_hats.max():.2f}). "
            "Raise size and warmup; if that does not help, the density may have several modes."
        )
    message = "The draws cannot be trusted yet." if warnings else "The chains agree."
    return SampleResult(
        samples=walk.samples,
        log_density=walk.sample_log_densities,
        acceptance_rate=float(walk.accepted / walk.sample_log_densities.size),
        effective_size=sizes,
        r_hat=r_hats,
        proposal=walk.factor @ walk.factor.T,
        **run.report(Status.INCONCLUSIVE if warnings else Status.CONVERGED, message, warnings),
    )
