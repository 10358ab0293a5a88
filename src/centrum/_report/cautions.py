"""The warnings of all steps as one list."""

from __future__ import annotations

import textwrap
from typing import Any

from centrum._analysis.sensitivity import listed
from centrum._report.designs import START
from centrum._report.findings import Findings
from centrum._run.status import Status
from centrum._tasks.effects import EffectsResult
from centrum._tasks.estimate_yield import YieldResult
from centrum._tasks.explore import ExploreResult


def cautions(findings: Findings) -> list[str]:
    """Each warning once, with the step that had it. Failed calls are summed over the steps."""
    steps = findings.steps()
    # Their figures hold, and are only less precise or complete than they could be.
    short = [step for step, result in steps if _is_only_cut_short(result)]
    sources: dict[str, str] = {}
    for step, result in steps:
        is_named = result is not findings.comparison and not isinstance(result, EffectsResult)
        texts = _own_warnings(findings, result)
        if not result.converged and is_named:
            texts = [text for text in texts if text not in result.message]
            if len(short) < 2 or step not in short:
                texts.insert(0, result.message)
        for text in texts:
            sources[text] = step if is_named and sources.get(text, step) == step else ""
    if findings.description is not None and findings.volume is not None:
        for text in findings.description.warnings:
            if text not in findings.volume.warnings:
                sources.setdefault(text, "shape")
    lines = [f"{step[0].upper()}{step[1:]}: {text}" if step else text for text, step in sources.items()]
    if any(result._failure_warning for result in findings.results if _had_answers(result)):
        lines.insert(0, _summed_failures(findings))
    if len(short) > 1:
        lines.append(f"The budget cut short: {listed(short)}. Raise it.")
    return lines


def _own_warnings(findings: Findings, result: Any) -> list[str]:
    yields = findings.designs.yields
    if START in yields and result is yields[START] and not result.value and any(each.value for each in yields.values()):
        return []  # No part passed at the start, and the job has mended that.
    return [text for text in result.warnings if text != result._failure_warning]


def _had_answers(result: Any) -> bool:
    """A step that had none says why in its own message. The check of effects leaves that to the steps after it."""
    is_silent = result.stop_reason == Status.INCONCLUSIVE and result.n_failed >= result.n_evals
    return not (is_silent or isinstance(result, EffectsResult))


def _is_only_cut_short(result: Any) -> bool:
    is_count = isinstance(result, ExploreResult) or (isinstance(result, YieldResult) and not result.maximized)
    return is_count and result.stop_reason == Status.OUT_OF_CALLS


def _summed_failures(findings: Findings) -> str:
    cause, entry = next(iter(findings.failures.items()))
    words = f": {textwrap.shorten(entry['message'], 120, placeholder=' ...')}" if entry["message"] else ""
    calls = findings.total("n_evals") + findings.total("n_reused")
    return (
        f"The model gave no answer in {findings.total('n_failed'):,} of {calls:,} calls, most often for "
        f"“{cause}{words}”. They count as infeasible, so the result may describe the simulator and not the design."
    )
