"""The [goal] table."""

from __future__ import annotations

import re
from collections.abc import Sequence
from statistics import NormalDist

from centrum._file.parameters import Parameter
from centrum._models.table import Table
from centrum._problem.goal import Goal
from centrum._text import shorten

_SIGMAS = re.compile(r"\s*(\d+\.?\d*)\s*(sigmas?|σ)\s*", re.I)


def read_goal(root: Table, parameters: Sequence[Parameter]) -> Goal | None:
    table = root.table("goal")
    table.allow(("yield", "minimize", "each_spec"))
    grades = {parameter.name: parameter.grades for parameter in parameters if parameter.grades}
    if not table and not grades:
        return None
    minimize = table.text("minimize").strip() if "minimize" in table else None
    return Goal(min_yield=_read_yield(table), minimize=minimize, grades=grades, each_spec=table.flag("each_spec"))


def _read_yield(table: Table) -> float | None:
    if "yield" not in table:
        return None
    written = table.content["yield"]
    if isinstance(written, str) and (sigmas := _SIGMAS.fullmatch(written)):
        share = NormalDist().cdf(float(sigmas[1]))
        if share == 1:
            raise table.error("yield", f'{shorten(written)} cannot be told from 100%; write "100%" for the worst case')
        return share
    share, _ = table.share("yield")
    if not 0 < share <= 1:
        raise table.error("yield", f'is {shorten(written)}; write a share such as "99.9%" or 0.999, or "4 sigma"')
    # Dividing by 100 leaves a last bit that would show wherever the goal is printed.
    return float(f"{share:.15g}")
