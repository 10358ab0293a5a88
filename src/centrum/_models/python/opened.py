"""Which files a Python model opens, as the interpreter's audit events tell."""

from __future__ import annotations

import contextlib
import functools
import importlib.util
import os
import site
import sys
import sysconfig
import threading
from collections.abc import Callable
from pathlib import Path
from types import FrameType
from typing import Any

from centrum._models.named_files import is_of_the_system

#: Told the path, and whether it is opened for writing.
Listener = Callable[[Path, bool], None]

# Opening for both reading and writing, as a memory map does, need not change a file.
_WRITING = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND
_LISTENERS: dict[str, Listener] = {}
_BUSY = threading.local()


def listen(package: str, listener: Listener) -> None:
    """From now on, tell `listener` of each file that code of this package opens, directly or through a library."""
    # An audit hook cannot be removed, so there is one for all models.
    if not _LISTENERS:
        sys.addaudithook(_on_event)
    _LISTENERS[package] = listener


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in ("open", "os.rename") or getattr(_BUSY, "is_set", False):
        return
    is_written = event == "os.rename" or bool(arguments[2] & _WRITING)
    written = arguments[1] if event == "os.rename" else arguments[0]
    if isinstance(written, int) or not (listener := _listener_of(sys._getframe(1))):
        return
    _BUSY.is_set = True
    try:
        # Whatever goes wrong here would surface in the model's own call to open().
        with contextlib.suppress(OSError, ValueError):
            if path := _users_file(os.path.abspath(os.fsdecode(written))):
                listener(path, is_written)
    finally:
        _BUSY.is_set = False


def _listener_of(frame: FrameType | None) -> Listener | None:
    while frame is not None:
        if listener := _LISTENERS.get(str(frame.f_globals.get("__name__")).partition(".")[0]):
            return listener
        frame = frame.f_back
    return None


def _users_file(name: str) -> Path | None:
    """Bytecode stands for its source. Libraries and caches are not the user's."""
    if name.startswith(_libraries()):
        return None
    path = Path(importlib.util.source_from_cache(name) if name.endswith(".pyc") else name)
    return None if is_of_the_system(path) or {"__pycache__", ".cache"} & set(path.parts) else path


@functools.cache
def _libraries() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    return tuple(f"{folder}{os.sep}" for folder in (*folders, site.getusersitepackages(), Path(__file__).parents[2]))
