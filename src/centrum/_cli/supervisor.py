"""Work in a child process, so that someone is left to speak when a model ends it."""

from __future__ import annotations

import contextlib
import gc
import mmap
import os
import signal
import sys
import threading
import time
from collections.abc import Callable

from centrum._evaluate.signals import heeded_signals

_UNFINISHED = 255
#: An impatient signal this many seconds after the first ends a model that is deaf to it.
_GRACE = 3.0


def supervise(work: Callable[[], int]) -> int | str | KeyboardInterrupt:
    """The status that `work` returned, or else how its process ended. Only the parent returns."""
    if not hasattr(os, "fork"):
        return work()
    status = mmap.mmap(-1, 1)
    status[0] = _UNFINISHED
    lifeline, held_end = os.pipe()
    numbers = heeded_signals()
    signal.pthread_sigmask(signal.SIG_BLOCK, numbers)
    if not (child := os.fork()):
        os.close(held_end)
        # The thread keeps the signals blocked, so they all reach the main thread.
        threading.Thread(target=_end_with_parent, args=(lifeline,), daemon=True).start()
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, numbers)
        # Imports leave many objects and no garbage. Searching them, also at exit, took a fifth of a small run.
        gc.set_threshold(50_000)
        status[0] = work()
        gc.freeze()
        sys.exit(status[0])
    code, interrupted = _wait(child, numbers)
    os.close(lifeline)
    os.close(held_end)
    if status[0] != _UNFINISHED:
        return status[0]
    if interrupted:
        return KeyboardInterrupt()
    return f"exit status {code}" if code >= 0 else f"signal {-code} ({signal.strsignal(-code)})"


def _wait(child: int, numbers: list[signal.Signals]) -> tuple[int, bool]:
    heard: list[float] = []

    def pass_on(number: int, frame: object) -> None:
        heard.append(time.monotonic())
        with contextlib.suppress(ProcessLookupError):
            os.kill(child, signal.SIGKILL if heard[-1] > heard[0] + _GRACE else number)

    for number in numbers:
        signal.signal(number, pass_on)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, numbers)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    for number in numbers:
        signal.signal(number, lambda number, frame: None)
    return code, bool(heard)


def _end_with_parent(lifeline: int) -> None:
    """To the user the parent is the whole command, so kill -9 on it must free the run's folder."""
    os.read(lifeline, 1)
    os._exit(1)
