"""Formulas such as "2 * pi * R1 * C1 <= 1m". They are parsed into a list of NumPy steps, and never run as Python."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from centrum._errors import InputError
from centrum._file.functions import FUNCTIONS, OPERATORS, Function
from centrum._text import parse_number, shorten, suggestion
from centrum._types import Floats

# Far beyond what anyone writes, and well within Python's limit on recursion.
MAX_NESTING = 50
MAX_LENGTH = 10_000

_TOKEN = re.compile(r"\{[^{}]+\}|[\d.]+[eE][+-]\d+\w*|[\w.]+(?:@\w+)?|\*\*|[<>=]=|\S")
_SAME_SIGNS = str.maketrans({"−": "-", "·": "*", "×": "*", "≤": "<", "≥": ">"})
_RELATIONS = {"<": "<=", "<=": "<=", ">": ">=", ">=": ">=", "=": "==", "==": "=="}
_CONSTANTS = {"pi": math.pi, "π": math.pi}


class Call(NamedTuple):
    """A step that replaces the last `arity` values by the result of an operator or a function."""

    name: str
    arity: int

    @property
    def function(self) -> Function:
        return OPERATORS.get(self.name) or FUNCTIONS[self.name]


Step = float | str | Call


@dataclass(frozen=True)
class Formula:
    """Steps in postfix order: numbers, names and calls."""

    steps: tuple[Step, ...]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(step for step in self.steps if isinstance(step, str)))

    def renamed(self, new_name: Callable[[str], str]) -> Formula:
        return Formula(tuple(new_name(step) if isinstance(step, str) else step for step in self.steps))

    def __call__(self, values: Mapping[str, Any], batch: tuple[int, ...] = ()) -> Floats:
        """The value, NaN where it has none. Each input has the shape `batch`, and a curve one more axis at the end."""

        def with_curve_axis(step: float | str) -> Floats:
            value = np.asarray(values[step] if isinstance(step, str) else step, dtype=float)
            return value if value.ndim > len(batch) else value[..., None]

        try:
            with np.errstate(all="ignore"):
                result = self.fold(with_curve_axis, lambda call, arguments: call.function.apply(*arguments))
        except ValueError:
            raise InputError(f"A formula joins curves of different lengths among {', '.join(self.names)}.") from None
        return result if result.shape[-1] > 1 else np.broadcast_to(result[..., 0], batch).copy()[()]

    def fold(self, read: Callable[[Any], Any], apply: Callable[[Call, list[Any]], Any]) -> Any:
        """Work through the steps, with any meaning for the numbers and names and for the calls."""
        stack: list[Any] = []
        for step in self.steps:
            if isinstance(step, Call):
                stack[-step.arity :] = [apply(step, stack[-step.arity :])]
            else:
                stack.append(read(step))
        return stack[0]


def parse_formula(text: str, known: Collection[str] = ()) -> Formula:
    """A `known` name is read as a name even if it looks like a number or a constant."""
    sides, relations = parse_comparison(text, known)
    if relations:
        raise InputError(f"{shorten(text)} is a comparison; write only the quantity, and its limits as min and max")
    return sides[0]


def parse_comparison(text: str, known: Collection[str] = ()) -> tuple[list[Formula], list[str]]:
    """The sides of a chain such as "a <= b <= 2*a", and between them "<=", ">=" or "=="."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula is longer than {MAX_LENGTH} characters; split it, or move it into the model")
    parser = _Parser(text, known)
    sides = [parser.side()]
    relations = []
    while parser.token in _RELATIONS:
        relations.append(_RELATIONS[parser.take()])
        sides.append(parser.side())
    if parser.token:
        raise parser.unreadable()
    return sides, relations


class _Parser:
    """Recursive descent. Each method appends the steps of what it reads."""

    def __init__(self, text: str, known: Collection[str]) -> None:
        self._shown = shorten(text.strip())
        self._known = known
        self._waiting = _TOKEN.findall(text.translate(_SAME_SIGNS))[::-1]
        self._steps: list[Step] = []
        self._depth = 0

    @property
    def token(self) -> str:
        return self._waiting[-1] if self._waiting else ""

    def take(self) -> str:
        return self._waiting.pop() if self._waiting else ""

    def unreadable(self) -> InputError:
        remedy = "write numbers, names, + - * / ^, brackets and functions, with * between factors"
        return InputError(f"cannot read {shorten(self.token)} in {self._shown}; {remedy}")

    def side(self) -> Formula:
        self._steps = []
        self._sum()
        return Formula(tuple(self._steps))

    def _sum(self) -> None:
        self._product()
        while self.token in ("+", "-"):
            operator = self.take()
            self._product()
            self._emit(Call(operator, 2))

    def _product(self) -> None:
        self._signed()
        while self.token in ("*", "/"):
            operator = self.take()
            self._signed()
            self._emit(Call(operator, 2))

    def _signed(self) -> None:
        """A power binds more tightly than a sign, and to the right: -2^2 is -4, and 2^3^2 is 512."""
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise InputError(f"{self._shown} is nested more than {MAX_NESTING} deep; simplify it")
        if self.token in ("+", "-"):
            sign = self.take()
            self._signed()
            if sign == "-":
                self._emit(Call("negate", 1))
        else:
            self._operand()
            if self.token in ("^", "**"):
                self.take()
                self._signed()
                self._emit(Call("^", 2))
        self._depth -= 1

    def _operand(self) -> None:
        token = self.token
        if not token or token in _RELATIONS or token in (")", ",", "*", "/", "^", "**"):
            raise InputError(f"a term is missing in {self._shown}; complete it")
        if token == "(":
            self.take()
            self._sum()
            self._close_bracket()
        elif len(token) > 2 and token[0] == "{":
            self._steps.append(self.take()[1:-1].strip())
        elif self._waiting[-2:-1] == ["("] and token.isidentifier():
            self._call()
        elif token in self._known:
            self._steps.append(self.take())
        elif re.match(r"\.?[0-9]", token):
            self._push_number(parse_number(self.take()))
        elif token in _CONSTANTS:
            self._push_number(_CONSTANTS[self.take()])
        elif re.match(r"[^\W\d]", token) and not re.search(r"(^|\.)__", token):
            self._steps.append(self.take())
        else:
            raise self.unreadable()

    def _call(self) -> None:
        name = self.take()
        if name.lower() not in FUNCTIONS:
            raise InputError(f"{shorten(name)} is not a function that a formula can use; {suggestion(name, FUNCTIONS)}")
        arity = 0
        while not arity or self.token == ",":
            self.take()
            self._sum()
            arity += 1
        self._close_bracket()
        call = Call(name.lower(), arity)
        if call.function.arity not in (arity, None):
            wanted = "one argument" if call.function.arity == 1 else f"{call.function.arity} arguments"
            raise InputError(f"{name}() takes {wanted}, but has {arity} in {self._shown}; correct it")
        self._emit(call)

    def _close_bracket(self) -> None:
        if not self.token:
            raise InputError(f"a bracket is not closed in {self._shown}; add )")
        if self.token != ")":
            raise self.unreadable()
        self.take()

    def _emit(self, call: Call) -> None:
        """A call on numbers alone is worked out now, so that an overflow is refused before any model call."""
        arguments = self._steps[-call.arity :]
        if call.name == "/" and arguments[1] == 0:
            raise InputError(f"{self._shown} divides by zero; correct it")
        if all(isinstance(argument, float) for argument in arguments):
            del self._steps[-call.arity :]
            self._push_number(float(Formula((*arguments, call))({})))
        else:
            self._steps.append(call)

    def _push_number(self, number: float) -> None:
        if not math.isfinite(number):
            raise InputError(f"a part of {self._shown} has no finite value; correct it")
        self._steps.append(number)
