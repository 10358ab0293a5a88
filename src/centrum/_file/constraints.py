"""Linear constraints written as formulas, such as "R1 + 2*R2 <= 20k"."""

from __future__ import annotations

import itertools
import math
import re
from typing import Any

import numpy as np

from centrum._errors import InputError
from centrum._models.table import Table
from centrum._text import parse_number, shorten, suggestion
from centrum._types import Floats

_RELATION = re.compile(r"(<=|>=|==|[<>=≤≥])")
_TOKEN = re.compile(r"[\d.]+[eE][+-]\d+\w*|[\w.]+|\S")
_EXAMPLE = 'write a sum of multiples of parameters, like "R1 + 2*R2 <= 20k"'


def read_constraints(table: Table, names: list[str]) -> list[Any]:
    """One `LinearConstraint` for each comparison in the table."""
    if not table:
        return []
    from scipy.optimize import LinearConstraint

    constraints = []
    for key in table:
        formula = table.text(key)
        with table.about(key):
            constraints += [LinearConstraint(row[None], low, high) for row, low, high in _rows(formula, names)]
    return constraints


def _rows(formula: str, names: list[str]) -> list[tuple[Floats, float, float]]:
    parts = _RELATION.split(formula.replace("−", "-"))
    if len(parts) < 3:
        raise InputError(f"{shorten(formula)} has no <= or >=; {_EXAMPLE}")
    sides = [_linear_form(side, names) for side in parts[::2]]
    rows = []
    for relation, (left, right) in zip(parts[1::2], itertools.pairwise(sides), strict=True):
        row, limit = (left - right)[:-1], float(right[-1] - left[-1])
        if not row.any() or not np.isfinite([left, right]).all():
            raise InputError(f"{shorten(formula)} limits no parameter; {_EXAMPLE}")
        rows.append((row, -math.inf if relation[0] in "<≤" else limit, math.inf if relation[0] in ">≥" else limit))
    return rows


def _linear_form(side: str, names: list[str]) -> Floats:
    """The coefficient of each parameter, followed by the constant."""
    form = np.zeros(len(names) + 1)
    factor, column, operator = 1.0, -1, "*"
    for token in [*_TOKEN.findall(side), "+"]:
        if token in "+-":
            if not operator:
                form[column] += factor
                factor, column, operator = 1.0, -1, "*"
            factor *= -1 if token == "-" else 1
        elif token in "*/" and not operator:
            operator = token
        elif operator and token in names:
            if column >= 0 or operator == "/":
                raise InputError(f"{shorten(side.strip())} is not linear; {_EXAMPLE}")
            column, operator = names.index(token), ""
        elif operator and token[0] in "0123456789.":
            number = parse_number(token)
            if number == 0 and operator == "/":
                raise InputError(f"{shorten(side.strip())} divides by zero; correct it")
            factor, operator = factor * number if operator == "*" else factor / number, ""
        elif operator and token.isidentifier():
            raise InputError(f"{shorten(token)} is not a parameter; {suggestion(token, names)}")
        else:
            raise InputError(f"cannot read {shorten(token)} in {shorten(side.strip())}; {_EXAMPLE}")
    if not side.strip() or side.rstrip()[-1] in "+-*/":
        raise InputError(f"a term is missing in {shorten(side.strip())}; {_EXAMPLE}")
    return form
