"""What a formula can compute. Every array has a last axis for the points of a curve, of length 1 for a number."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from centrum._types import Floats


class Function(NamedTuple):
    apply: Callable[..., Floats]
    #: None is any number of arguments.
    arity: int | None = 1
    #: Whether it makes one number of a single curve.
    reduces: bool = False


def _joining(pairwise: np.ufunc) -> Function:
    """Joins several arguments point by point, or else the points of a single one."""

    def apply(*arguments: Floats) -> Floats:
        if len(arguments) == 1:
            return pairwise.reduce(arguments[0], axis=-1, keepdims=True)
        return functools.reduce(pairwise, arguments)

    return Function(apply, None, reduces=True)


def _mean(*arguments: Floats) -> Floats:
    return _joining(np.add).apply(*arguments) / (len(arguments) if len(arguments) > 1 else arguments[0].shape[-1])


def _rms(*arguments: Floats) -> Floats:
    return np.sqrt(_mean(*map(np.square, arguments)))


def _power(base: Floats, exponent: Floats) -> Floats:
    # IEEE 754 makes NaN^0 and 1^NaN equal 1, by which a failed measurement could pass.
    return np.where(np.isnan(base) | np.isnan(exponent), np.nan, np.power(base, exponent))


def _decibels(ratio: Floats) -> Floats:
    return 20 * np.log10(np.abs(ratio))


OPERATORS = {
    "+": Function(np.add, 2),
    "-": Function(np.subtract, 2),
    "*": Function(np.multiply, 2),
    "/": Function(np.divide, 2),
    "^": Function(_power, 2),
    "negate": Function(np.negative),
}

_AS_IN_NUMPY = (
    *("abs", "sqrt", "exp", "log", "log10", "log2", "sin", "cos", "tan", "sinh", "cosh", "tanh"),
    *("floor", "ceil", "round", "sign", "degrees", "radians"),
)
_INVERSES = ("sin", "cos", "tan", "sinh", "cosh", "tanh")

FUNCTIONS = {
    **{name: Function(getattr(np, name)) for name in _AS_IN_NUMPY},
    **{prefix + name: Function(getattr(np, f"arc{name}")) for name in _INVERSES for prefix in ("a", "arc")},
    "ln": Function(np.log),
    "db": Function(_decibels),
    "pow": OPERATORS["^"],
    "atan2": Function(np.arctan2, 2),
    "hypot": Function(lambda *sides: np.sqrt(sum(map(np.square, sides))), None),
    "min": _joining(np.minimum),
    "max": _joining(np.maximum),
    "sum": _joining(np.add),
    "mean": Function(_mean, None, reduces=True),
    "rms": Function(_rms, None, reduces=True),
}
