"""The one way in which kernels are compiled."""

from __future__ import annotations

import contextlib
import pickle
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough freedom to vectorise sums, while NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz"}
_CACHE_ERRORS = (OSError, EOFError, pickle.UnpicklingError)


class _ForgivingCache(FunctionCache):
    """A full disk, a folder that has turned read-only or a file cut short costs a compilation, not the run."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except _CACHE_ERRORS:
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(*_CACHE_ERRORS):
            super().save_overload(sig, data)


def kernel(function: Function, signature: Any = None, **options: Any) -> Function:
    """Compile on first use, and keep the machine code on disk where any cache folder is writable."""
    options = {"error_model": "numpy", "fastmath": _FAST_MATH, **options}
    dispatcher: Any = numba.njit(**options)(function)
    # RuntimeError: no folder is writable. AttributeError: NUMBA_DISABLE_JIT has left the function as it was.
    with contextlib.suppress(RuntimeError, AttributeError):
        dispatcher._cache = _ForgivingCache(dispatcher.py_func)
    if signature is not None and hasattr(dispatcher, "compile"):
        dispatcher.compile(signature)
        dispatcher.disable_compile()
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """A small helper for kernels, merged into its callers so that its array arguments cost nothing."""
    return kernel(function, forceinline=True)
