"""A user's function of one number as a model."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from centrum._errors import InputError


class Objective:
    """`name` is the argument that held the function."""

    def __init__(self, name: str, function: Callable[..., Any], arguments: tuple[Any, ...] = ()) -> None:
        if not callable(function):
            raise InputError(f"{name} must be a function that takes a point and returns a number, not {function!r}.")
        self.name, self.function, self.arguments = name, function, arguments

    def __call__(self, x: Any) -> Any:
        value = self.function(x, *self.arguments)
        if isinstance(value, float):
            return value
        if isinstance(value, tuple | dict) or np.size(value) != 1:
            raise InputError(f"{self.name} must return one number for one point, not {value!r:.200}.")
        return value
