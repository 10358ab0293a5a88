"""MathML as element trees: building, rewriting and evaluating the formulas of an SBML file."""

from __future__ import annotations

import copy
import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterator, Mapping
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from centrum._errors import InputError

NAMESPACE = "{http://www.w3.org/1998/Math/MathML}"
RELATIONS = {"eq": operator.eq, "neq": operator.ne, "lt": operator.lt, "leq": operator.le}
RELATIONS |= {"gt": operator.gt, "geq": operator.ge}

# SBML Level 3 fixes this value of Avogadro's number.
_CONSTANTS = {"avogadro": 6.02214179e23, "pi": math.pi, "exponentiale": math.e, "true": 1.0, "false": 0.0}
_CONSTANTS |= {"infinity": math.inf, "notanumber": math.nan, "time": 0.0}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "plus": lambda *terms: sum(terms),
    "times": lambda *factors: math.prod(factors),
    "minus": lambda first, second=None: -first if second is None else first - second,
    "divide": np.divide,
    "power": np.power,
    "root": lambda *arguments: np.power(arguments[-1], np.divide(1, arguments[0]) if arguments[1:] else 0.5),
    "log": lambda *arguments: np.log10(arguments[-1]) / (np.log10(arguments[0]) if arguments[1:] else 1),
    "ln": np.log,
    "ceiling": np.ceil,
    "factorial": lambda n: math.gamma(n + 1) if 0 <= n <= 170 else math.nan,
    "quotient": lambda first, second: np.trunc(np.divide(first, second)),
    "rem": np.fmod,
    "min": lambda *values: np.min(values),
    "max": lambda *values: np.max(values),
    "and": lambda *values: all(values),
    "or": lambda *values: any(values),
    "xor": lambda *values: sum(map(bool, values)) % 2,
    "not": operator.not_,
    "implies": lambda premise, conclusion: not premise or bool(conclusion),
    **{name: getattr(np, name) for name in ("abs", "exp", "floor")},
    **{arc + name: getattr(np, arc + name) for name in _RECIPROCALS.values() for arc in ("", "arc")},
}


def tag(node: Element) -> str:
    """The element's name, or what a csymbol stands for."""
    name = node.tag.rpartition("}")[2]
    return node.get("definitionURL", "").rpartition("/")[2] if name == "csymbol" else name


def operation(node: Element) -> str:
    """The operator of an `apply`; empty for anything else."""
    return tag(node[0]) if tag(node) == "apply" and len(node) else ""


def identifier(node: Element) -> str:
    return (node.text or "").strip() if tag(node) == "ci" else ""


def element(name: str, *children: Element) -> Element:
    node = Element(NAMESPACE + name)
    node.extend(children)
    return node


def apply(name: str, *arguments: Element) -> Element:
    return element("apply", element(name), *arguments)


def symbol(name: str) -> Element:
    node = element("ci")
    node.text = name
    return node


def number(value: float) -> Element:
    node = element("cn")
    node.text = repr(float(value))
    return node


def time() -> Element:
    node = Element(NAMESPACE + "csymbol", encoding="text", definitionURL="http://www.sbml.org/sbml/symbols/time")
    node.text = "time"
    return node


def formula_of(holder: Element | None) -> Element | None:
    """The formula of a rule, a kinetic law, a trigger or the like. Level 3 lets each go without one."""
    return None if holder is None else holder.find(f"{NAMESPACE}math/*")


def set_formula(holder: Element, formula: Element) -> None:
    for old in holder.findall(f"{NAMESPACE}math"):
        holder.remove(old)
    holder.insert(0, element("math", formula))


def symbols_in(formula: Element) -> set[str]:
    """The ids in a formula, and "time" if it reads the clock."""
    return {identifier(node) or "time" for node in formula.iter() if tag(node) in ("ci", "time")}


def rewritten(formula: Element, replace: Callable[[Element], Element | None]) -> Element:
    """A copy in which `replace` has seen each node, innermost first. It returns None to leave one as it is."""
    node = copy.copy(formula)
    node[:] = [rewritten(child, replace) for child in formula]
    replacement = replace(node)
    return node if replacement is None else replacement


def substituted(formula: Element, by_id: Mapping[str, Element]) -> Element:
    return rewritten(formula, lambda node: by_id.get(identifier(node)))


def comparisons(formula: Element) -> Iterator[tuple[str, Element, Element]]:
    """Each relation in a formula, with its two sides. A chain such as a < b < c gives one per link."""
    for node in formula.iter():
        if operation(node) in RELATIONS:
            yield from ((operation(node), left, right) for left, right in itertools.pairwise(node[1:]))


def evaluate(node: Element, value_of: Callable[[str], float]) -> float:
    """The value at time 0. Call it with NumPy's warnings off: as in the simulator, 1/0 is infinite."""
    kind = tag(node)
    if kind == "ci":
        return value_of(identifier(node))
    if kind == "cn":
        return _literal(node)
    if kind == "apply":
        return float(_function(operation(node))(*(evaluate(argument, value_of) for argument in node[1:])))
    if kind == "piecewise":
        chosen = (piece[0] for piece in node if len(piece) == 1 or evaluate(piece[1], value_of))
        return evaluate(next(chosen, element("notanumber")), value_of)
    if kind in ("degree", "logbase", "semantics"):
        return evaluate(node[0], value_of)
    if kind not in _CONSTANTS:
        raise InputError(f"a formula uses {kind!r}, which cannot be simulated; write it out with plain functions")
    return _CONSTANTS[kind]


def _literal(node: Element) -> float:
    if not len(node):
        return float(node.text or "nan")
    first, second = (node.text or "").strip(), (node[0].tail or "").strip()
    if node.get("type") == "rational":
        return float(np.divide(float(first), float(second)))
    return float(first) * float(f"1e{second}") if "e" in first.lower() else float(f"{first}e{second}")


@functools.cache
def _function(name: str) -> Callable[..., Any]:
    if name in RELATIONS:
        return lambda *values: all(itertools.starmap(RELATIONS[name], itertools.pairwise(values)))
    if name in _RECIPROCALS:
        return lambda value: 1 / _FUNCTIONS[_RECIPROCALS[name]](value)
    if name.removeprefix("arc") in _RECIPROCALS:
        return lambda value: _FUNCTIONS["arc" + _RECIPROCALS[name[3:]]](np.divide(1, value))
    if name not in _FUNCTIONS:
        raise InputError(f"a formula uses {name!r}, which cannot be simulated; write it out with plain functions")
    return _FUNCTIONS[name]
