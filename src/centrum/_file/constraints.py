"""The [constraints] table: comparisons of the parameters, such as "R1 + 2*R2 <= 20k" or "R1 * C1 <= 1m"."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from centrum._errors import InputError
from centrum._file.formula import Call, Formula, parse_comparison
from centrum._file.names import find_name
from centrum._models.bundle import digest
from centrum._models.table import Table
from centrum._text import shorten, suggestion
from centrum._types import Floats

_EXAMPLE = 'write a comparison of parameters, like "R1 + 2*R2 <= 20k"'


@dataclass(frozen=True)
class Excess:
    """By how much a constraint that is not linear is broken, at one design or at each row of several."""

    formula: Formula
    parameters: tuple[str, ...]
    vectorized = True

    def __call__(self, x: Floats) -> Floats:
        x = np.asarray(x, dtype=float)
        return self.formula({name: x[..., self.parameters.index(name)] for name in self.formula.names}, x.shape[:-1])

    def fingerprint(self) -> str:
        return digest([self.formula, self.parameters])


def read_constraints(table: Table, names: list[str], ignores_case: bool = False) -> list[Any]:
    """One of SciPy's constraints for each comparison in the table, a linear one wherever that will do."""
    constraints = []
    for key in table:
        text = table.text(key)
        with table.about(key):
            sides, relations = parse_comparison(text, names)
            if not relations:
                raise InputError(f"{shorten(text)} has no <= or >=; {_EXAMPLE}")
            sides = [side.renamed(lambda name: _parameter(name, names, ignores_case)) for side in sides]
            for relation, (left, right) in zip(relations, itertools.pairwise(sides), strict=True):
                constraints.append(_constraint(left, relation, right, names, text))
    return constraints


def _parameter(name: str, names: list[str], ignores_case: bool) -> str:
    if found := find_name(name, names, ignores_case):
        return found
    remedy = f"{suggestion(name, names)} A limit on a measurement belongs in [specs], with formula = ..."
    raise InputError(f"{shorten(name)} is not a parameter; {remedy}")


def _constraint(left: Formula, relation: str, right: Formula, names: list[str], text: str) -> Any:
    from scipy.optimize import LinearConstraint, NonlinearConstraint

    left_form, right_form = _linear_form(left, names), _linear_form(right, names)
    if left_form is None or right_form is None:
        if relation == "==":
            raise InputError(f"{shorten(text)} leaves no volume; allow a range, as in 0.99 <= a * b <= 1.01")
        smaller, larger = (left, right) if relation == "<=" else (right, left)
        excess = Excess(Formula((*smaller.steps, *larger.steps, Call("-", 2))), tuple(names))
        return NonlinearConstraint(excess, -math.inf, 0.0)
    # Adding 0 turns -0.0 into 0.0, which would otherwise change the digest by which checkpoints know the problem.
    row = (left_form - right_form)[:-1] + 0.0
    limit = float(right_form[-1] - left_form[-1]) + 0.0
    if not row.any() or not np.isfinite([*row, limit]).all():
        raise InputError(f"{shorten(text)} limits no parameter; {_EXAMPLE}")
    return LinearConstraint(
        row[None], -math.inf if relation == "<=" else limit, math.inf if relation == ">=" else limit
    )


def _linear_form(formula: Formula, names: list[str]) -> Floats | None:
    """The coefficient of each parameter, followed by the constant. None if the formula is not linear."""

    def read(step: float | str) -> Floats:
        form = np.zeros(len(names) + 1)
        if isinstance(step, str):
            form[names.index(step)] = 1.0
        else:
            form[-1] = step
        return form

    with np.errstate(all="ignore"):
        return formula.fold(read, _apply_to_forms)


def _apply_to_forms(call: Call, forms: list[Any]) -> Floats | None:
    if any(form is None for form in forms):
        return None
    if call.name in ("+", "-", "negate"):
        return call.function.apply(*forms)
    if call.name in ("*", "/") and not forms[1][:-1].any():
        return call.function.apply(forms[0], forms[1][-1])
    if call.name == "*" and not forms[0][:-1].any():
        return forms[0][-1] * forms[1]
    return None
