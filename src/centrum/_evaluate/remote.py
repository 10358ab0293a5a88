"""What runs in a worker."""

from __future__ import annotations

import contextlib
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from typing import NamedTuple

from threadpoolctl import ThreadpoolController

from centrum._errors import InputError
from centrum._evaluate.answers import Answers, Caller
from centrum._models.protocol import close_model
from centrum._types import Floats

#: Models that one thread of a long-lived worker keeps for runs that did not say goodbye.
_MOST_MODELS = 4
#: By run and thread: a simulator serves one call at a time, so threads do not share it.
_models: dict[tuple[str, int], tuple[Caller, ThreadpoolController]] = {}


class Reply(NamedTuple):
    answers: Answers
    error: BaseException | None
    seconds: float


def answer(token: str, model: bytes | None, points: Floats, threads: int) -> Reply | None:
    """None if this worker has not been sent the model yet."""
    key = token, threading.get_ident()
    if key not in _models:
        if model is None:
            return None
        for stale in [other for other in list(_models) if other[1] == key[1]][: 1 - _MOST_MODELS]:
            _forget(stale)
        _models[key] = _unpack(model), ThreadpoolController()
    caller, libraries = _models[key]
    alone = threading.current_thread() is threading.main_thread()
    with libraries.limit(limits=threads) if alone else contextlib.nullcontext():
        reply = attempt(caller, points)
    if reply.error is not None and reply.error.__cause__ is not None:
        reply.error.add_note("In the worker:\n" + "".join(traceback.format_exception(reply.error.__cause__)))
    return reply


def attempt(caller: Caller, points: Floats) -> Reply:
    began = time.perf_counter()
    return Reply(*caller.attempt(points), time.perf_counter() - began)


def release(token: str) -> None:
    for key in [key for key in list(_models) if key[0] == token]:
        _forget(key)


def prepare_local_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, which saves first, and do not outlive it."""
    signal.signal(signal.SIGINT, lambda number, frame: None)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if sys.platform != "win32":
        threading.Thread(target=watch, daemon=True).start()


def _unpack(model: bytes) -> Caller:
    try:
        return pickle.loads(model)
    except Exception as error:
        raise InputError(
            f"A worker cannot load the model: {type(error).__name__}: {error}. "
            "Install centrum and whatever the model imports where the workers run."
        ) from error


def _forget(key: tuple[str, int]) -> None:
    if entry := _models.pop(key, None):
        close_model(entry[0].model)
