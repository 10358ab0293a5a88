"""The expressions of a netlist, worked out as far as they can be before the inputs of a call are known.

Where versions or dialects of ngspice disagree about a value, it stays unknown.
"""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from centrum._text import SUFFIX_EXPONENTS

#: ngspice's random functions, each with the number of its arguments. The first is the nominal value.
RANDOM_FUNCTIONS = {"agauss": 3, "gauss": 3, "aunif": 2, "unif": 2, "limit": 2}
#: A voltage or a current, whose arguments are no parameters.
PROBE = re.compile(r"(?<![\w.])[vi](?:db|[mpri])?\s*\([^()]*\)", re.I)
NAME = re.compile(r"(?<![\w.])[^\W\d][\w.]*")
PROBE_OR_NAME = re.compile(rf"{PROBE.pattern}|({NAME.pattern})", re.I)

_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:e([-+]?\d{1,3}))?(?:(meg|mil|[fpnumkgt])(\d*))?[^\W\d]*")
_TOKEN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?\w*|[^\W\d][\w.]*|\*\*|[<>=!]=|&&|\|\||\S")
_METRES_PER_MIL = 25.4e-6
_CACHED_EXPRESSIONS = 16384
_LEVELS = (("||",), ("&&",), ("==", "!=", "<", ">", "<=", ">="), ("+", "-"), ("*", "/"))


def _power(base: float, exponent: float) -> float:
    return math.pow(base, exponent) if base > 0 else math.nan


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv},
    **{"==": operator.eq, "!=": operator.ne, "<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge},
    **{"&&": lambda a, b: bool(a and b), "||": lambda a, b: bool(a or b), "**": _power, "pow": _power, "pwr": _power},
    **{name: getattr(math, name) for name in ("sqrt", "exp", "sin", "cos", "tan", "atan", "tanh", "floor", "ceil")},
    **{"ln": math.log, "log": math.log, "log10": math.log10, "abs": abs, "min": min, "max": max, "int": math.trunc},
    "ternary_fcn": lambda condition, a, b: a if condition else b,
    "nominal": lambda value, *_: value,
}

#: A number, a name, or an operation with its arguments.
Tree = Any


@dataclass(frozen=True, eq=False)
class Open:
    """A value that is not a known number, and the inputs on which it depends."""

    operation: str
    arguments: tuple[Term, ...] = ()
    inputs: frozenset[Hashable] = frozenset()


Term = float | Open
UNKNOWN = Open("unknown")


def spice_number(text: str) -> float | None:
    """As SPICE reads it on a part's card: M is milli, and letters after the suffix are ignored. 4k7 is 4700."""
    match = _NUMBER.fullmatch(text.lower().replace("µ", "u").strip("{}' "))
    if not match:
        return None
    digits = match[1] + f".{match[4]}" * bool(match[4] and "." not in match[1])
    if match[3] == "mil":
        return float(f"{digits}e{int(match[2] or 0)}") * _METRES_PER_MIL
    return float(f"{digits}e{int(match[2] or 0) + SUFFIX_EXPONENTS[match[3] or '']}")


@lru_cache(_CACHED_EXPRESSIONS)
def names_in(text: str) -> frozenset[str]:
    return frozenset(NAME.findall(PROBE.sub(" ", text.lower())))


def bare(text: str) -> str:
    """An expression with plain brackets for its braces and quotes, so that it can stand inside another."""
    text = " ".join(text.split())
    if re.fullmatch(r"\{[^{}]*\}|'[^']*'", text):
        return text[1:-1]
    return re.sub(r"'([^']*)'", r"(\1)", text).replace("{", "(").replace("}", ")")


def call_arguments(text: str, position: int) -> tuple[list[tuple[int, int]], int]:
    """The spans of the arguments in the brackets that open at `position`, and their end. None if there are none."""
    if not (opening := re.compile(r"\s*\(").match(text, position)):
        return [], position
    spans, depth, start = [], 1, opening.end()
    for sign in re.compile(r"[(),]").finditer(text, start):
        depth += (sign[0] == "(") - (sign[0] == ")")
        if depth == 0 or (depth == 1 and sign[0] == ","):
            spans.append((start, sign.start()))
            start = sign.end()
        if depth == 0:
            return spans, start
    return [], position


def an_input(key: Hashable) -> Open:
    return Open("input", (), frozenset([key]))


def inputs_of(term: Term) -> frozenset[Hashable]:
    return term.inputs if isinstance(term, Open) else frozenset()


def unknown(terms: Iterable[Term]) -> Open:
    return Open("unknown", (), frozenset().union(*map(inputs_of, terms)))


def combine(operation: str, terms: tuple[Term, ...]) -> Term:
    if operation not in _OPERATIONS:
        return unknown(terms)
    if (operation == "*" and 0.0 in terms) or (operation == "/" and terms[0] == 0.0):
        return 0.0
    if operation == "ternary_fcn" and len(terms) == 3 and isinstance(terms[0], float):
        return terms[1] if terms[0] else terms[2]
    if any(isinstance(term, Open) for term in terms):
        return Open(operation, terms, unknown(terms).inputs)
    try:
        value = float(_OPERATIONS[operation](*terms))
    except (ArithmeticError, TypeError, ValueError):
        return UNKNOWN
    return value if math.isfinite(value) else UNKNOWN


def evaluate(term: Term, values: Mapping[Any, float]) -> float:
    """NaN if it is not known even with these values of the inputs."""
    if isinstance(term, float):
        return term
    if term.operation == "input":
        return values.get(next(iter(term.inputs)), math.nan)
    arguments = tuple(evaluate(argument, values) for argument in term.arguments)
    value = UNKNOWN if any(map(math.isnan, arguments)) else combine(term.operation, arguments)
    return value if isinstance(value, float) else math.nan


@lru_cache(_CACHED_EXPRESSIONS)
def parse(text: str) -> Tree:
    """What cannot be parsed becomes an unknown operation on the names in it."""
    try:
        return _Parser(PROBE.sub(" unknown.probe ", bare(text.lower()))).whole()
    except (ValueError, IndexError, RecursionError):
        return ("unknown", *sorted(names_in(text)))


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens = ["", *reversed(_TOKEN.findall(text))]

    def whole(self) -> Tree:
        tree = self._choice()
        self._expect("")
        return tree

    def _takes(self, *signs: str) -> str:
        return self._tokens.pop() if self._tokens[-1] in signs else ""

    def _expect(self, sign: str) -> None:
        if self._tokens.pop() != sign:
            raise ValueError(sign)

    def _choice(self) -> Tree:
        condition = self._binary(0)
        if not self._takes("?"):
            return condition
        first = self._choice()
        self._expect(":")
        return ("ternary_fcn", condition, first, self._choice())

    def _binary(self, level: int) -> Tree:
        if level == len(_LEVELS):
            return self._factor()
        tree = self._binary(level + 1)
        while sign := self._takes(*_LEVELS[level]):
            tree = (sign, tree, self._binary(level + 1))
        return tree

    def _factor(self) -> Tree:
        sign = self._takes("-", "+")
        tree = self._atom()
        if self._takes("**", "^"):
            exponent = ("-", 0.0, self._atom()) if self._takes("-") else self._atom()
            # Whether a sign belongs to the base depends on what stands before it.
            tree = ("unknown" if sign == "-" else "**", tree, exponent)
        return ("-", 0.0, tree) if sign == "-" else tree

    def _atom(self) -> Tree:
        token = self._tokens.pop()
        if token == "(":
            tree = self._choice()
            self._expect(")")
            return tree
        if not NAME.fullmatch(token):
            if (number := spice_number(token)) is None:
                raise ValueError(token)
            return number
        if not self._takes("("):
            return token
        arguments = [] if self._tokens[-1] == ")" else [self._choice()]
        while self._takes(","):
            arguments.append(self._choice())
        self._expect(")")
        return (token, *arguments)
