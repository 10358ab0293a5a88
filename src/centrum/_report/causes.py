"""Why parts fail: per spec, the way to its worst case and the inputs that make it vary."""

from __future__ import annotations

import math
from collections.abc import Mapping

from centrum import _format
from centrum._report.findings import Findings
from centrum._report.tables import Table, table_of
from centrum._tasks.estimate_yield import YieldResult

#: An input with less of a spec's variance is not named.
_SLIGHT = 0.05
_MOST_NAMED = 3
#: The table of worst cases has this many specs and inputs at most. The result has them all.
_MOST_SPECS, _MOST_INPUTS = 6, 20


def judged(findings: Findings) -> YieldResult | None:
    """The yield whose failures are explained: that of the design to build."""
    return findings.designs.yields.get(findings.designs.final or "")


def ranked_specs(result: YieldResult) -> list[str]:
    """The spec that fails most often comes first, and among those that never failed the nearest."""

    def rank(name: str) -> tuple[float, float]:
        return result.yield_by_spec.get(name, 1.0), result.worst_cases.get(name, {}).get("distance", math.inf)

    return sorted(result.limits, key=rank)


def cause_rows(findings: Findings, most: int = 3) -> list[tuple[str, str]]:
    """For the terminal."""
    if (result := judged(findings)) is None:
        return []
    rows = []
    for name in ranked_specs(result):
        texts = []
        if name in result.worst_cases:
            texts.append(f"worst case at {_distance(result, name)}")
        if name in result.missed_at:
            texts.append(f"mostly missed at {_format.engineering(result.missed_at[name])}")
        if leading := _leading_inputs(result.contributions.get(name, {})):
            texts.append(f"variance from {leading}")
        if texts and (name in result.worst_cases or result.yield_by_spec.get(name, 1) < 1):
            rows.append((name, "; ".join(texts)))
    return rows[:most]


def cause_table(findings: Findings) -> Table:
    result, cells = judged(findings), {}
    for name in ranked_specs(result) if result is not None else ():
        assert result is not None
        cells[name] = {
            "worst-case distance": _distance(result, name) if name in result.worst_cases else "",
            "mostly missed at": _format.engineering(result.missed_at[name]) if name in result.missed_at else "",
            "shares of its variance": _leading_inputs(result.contributions.get(name, {})),
        }
    return table_of("spec", {name: row for name, row in cells.items() if any(row.values())})


def worst_case_table(findings: Findings) -> Table:
    """The inputs of the likeliest part that just misses each spec."""
    if (result := judged(findings)) is None or not result.worst_cases:
        return table_of("input", {})
    specs = sorted(result.worst_cases, key=lambda name: result.worst_cases[name]["distance"])[:_MOST_SPECS]
    nominal = dict(zip(result.names, result.x.tolist(), strict=True))
    inputs = list(result.worst_cases[specs[0]]["x"])
    weights = {name: max(result.contributions.get(spec, {}).get(name, 0) for spec in specs) for name in inputs}
    shown = sorted(inputs, key=lambda name: -weights[name])[:_MOST_INPUTS]
    cells = {
        name: {spec: _strayed(result.worst_cases[spec]["x"][name], nominal.get(name)) for spec in specs}
        for name in filter(shown.__contains__, inputs)
    }
    return table_of("input", cells)


def _distance(result: YieldResult, name: str) -> str:
    return f"{result.worst_cases[name]['distance']:.1f}σ"


def _leading_inputs(shares: Mapping[str, float]) -> str:
    ranked = sorted(shares, key=shares.__getitem__, reverse=True)[:_MOST_NAMED]
    return ", ".join(f"{name} {shares[name]:.0%}" for name in ranked if shares[name] >= _SLIGHT)


def _strayed(value: float, nominal: float | None) -> str:
    change = f" ({value / nominal - 1:+.1%})" if nominal and abs(value / nominal - 1) >= 5e-4 else ""
    return _format.engineering(value) + change
