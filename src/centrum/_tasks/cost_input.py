"""The arguments of minimize_cost, together with a problem file's goal."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from centrum._errors import InputError
from centrum._file.formula import Formula, parse_formula
from centrum._methods.cost.costs import Cost
from centrum._problem.goal import Goal, Grade, read_grades, read_min_yield, resized, size_of
from centrum._problem.problem import Problem
from centrum._text import shorten, suggestion


def read_goal(problem: Problem, cost: Any, min_yield: Any, grades: Any, each_spec: Any) -> Goal:
    """The problem file's goal, with the arguments in place of its entries."""
    goal: Goal = problem._goal or Goal()
    if min_yield is None and goal.min_yield is None:
        raise InputError('No yield is required. Give min_yield=0.999, or yield = "99.9%" in the [goal] of the file.')
    if not isinstance(grades, Mapping | None):
        raise InputError(
            f'grades must be a mapping such as {{"R1": {{0.05: 0.01, 0.01: 0.04}}}}, not {shorten(grades)}.'
        )
    tolerances = dict(zip(problem.names, problem.tolerances or [None] * len(problem.names), strict=True))
    given: dict[str, tuple[Grade, ...]] = {}
    for name, prices in (grades or {}).items():
        if name not in tolerances:
            raise InputError(f"grades names {name!r}, which is no parameter; {suggestion(str(name), problem.names)}")
        given[name] = read_grades(name, prices, tolerances[name])
    return Goal(
        min_yield=read_min_yield(goal.min_yield if min_yield is None else min_yield),
        minimize=cost if isinstance(cost, str) else goal.minimize,
        grades={**goal.grades, **given},
        each_spec=goal.each_spec if each_spec is None else bool(each_spec),
    )


def read_cost(problem: Problem, cost: Any, goal: Goal, free_tolerances: bool) -> Cost:
    if free_tolerances and not any(map(size_of, problem.tolerances or ())):
        raise InputError("free_tolerances starts from the problem's tolerances, and it has none above 0. Give some.")
    if callable(cost):
        return Cost(function=cost)
    if not isinstance(cost, str | None):
        raise InputError(
            f"cost must be a function cost(x, tolerances), a measurement or a formula, not {shorten(cost)}."
        )
    if free_tolerances:
        raise InputError("With free_tolerances the cost must depend on them. Give a function cost(x, tolerances).")
    if goal.minimize is None:
        if not goal.grades:
            raise InputError(
                'There is nothing to minimise. Give a cost, or in the file minimize = "power" in [goal] or prices '
                'such as tolerance = { "5%" = 0.01, "1%" = 0.04 }.'
            )
        return Cost()
    specs = problem._specs.names if problem._specs else ()
    formula = Formula((goal.minimize,)) if goal.minimize in specs else parse_formula(goal.minimize, problem.names)
    measured = tuple(name for name in formula.names if name not in problem.names)
    if measured and problem._goal is not None and goal.minimize == problem._goal.minimize:
        # The reader has made it a measurement of the model, under this very text.
        return Cost(formula=Formula((goal.minimize,)), measured=(goal.minimize,))
    if measured and not (problem._specs and problem._specs.named):
        raise InputError(
            f"The cost names {measured[0]!r}, which is no parameter, and the model returns no named measurements; "
            f"{suggestion(measured[0], problem.names)}"
        )
    return Cost(formula=formula, measured=measured)


def with_grades_and_cost(problem: Problem, goal: Goal, cost: Cost) -> Problem:
    """A graded parameter starts at its tightest grade above 0, and what the cost needs is measured."""
    if problem._specs and not np.isfinite([problem._specs.low, problem._specs.high]).any():
        raise InputError("No spec has a limit, so every part passes. Give one a min or a max.")
    if goal.grades:
        tolerances = list(problem.tolerances or [None] * len(problem.names))
        for name, grades in goal.grades.items():
            sizes = [size for grade in grades if (size := size_of(grade.tolerance))]
            tolerances[problem.names.index(name)] = resized(grades[0].tolerance, min(sizes, default=0.0))
        problem = problem.replace(tolerances=tolerances)
    if missing := [name for name in cost.measured if name not in problem.specs]:
        problem = problem.replace(specs={**problem.specs, **dict.fromkeys(missing, (None, None))})
    return problem
