"""Ctrl-C and SIGTERM, held back while a run's state is half changed."""

from __future__ import annotations

import signal
import threading
from types import FrameType
from typing import Any, Self


def heeded_signals() -> list[signal.Signals]:
    """Those that ask a run to end, except any that the process ignores, as under nohup."""
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    return [number for number in numbers if signal.getsignal(number) not in (signal.SIG_IGN, None)]


class Signals:
    """While `held`, a signal waits for `release`. Whatever it then does reaches the run as a KeyboardInterrupt."""

    def __init__(self) -> None:
        self.held = False
        #: Whether a signal has asked the run to end. A model may have swallowed the exception.
        self.stopping = False
        self._waiting: int | None = None
        self._previous: dict[int, Any] = {}
        self._fatal: int | None = None
        self._exception: BaseException | None = None

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._previous = {number: signal.signal(number, self._hear) for number in heeded_signals()}
        return self

    def __exit__(self, *exception: object) -> None:
        """All is saved by now, so the signal may have its usual effect."""
        for number, handler in self._previous.items():
            signal.signal(number, handler)
        if self._fatal is not None:
            signal.raise_signal(self._fatal)
        if self._exception is not None:
            raise self._exception from None
        if self._waiting is not None and not self.stopping:
            signal.raise_signal(self._waiting)

    def release(self) -> None:
        self.held = False
        if self._waiting is not None:
            number, self._waiting = self._waiting, None
            self._hear(number, None)

    def _hear(self, number: int, frame: FrameType | None) -> None:
        if self.held:
            self._waiting = number
            return
        handler = self._previous[number]
        try:
            if callable(handler):
                handler(number, frame)
                return
            self._fatal = number
        except KeyboardInterrupt:
            pass
        except BaseException as error:
            self._exception = error
        # A second signal must not cut the saving short.
        self.stopping = self.held = True
        raise KeyboardInterrupt
