"""Progress on standard error: a bar in a terminal, a line now and then in a log."""

from __future__ import annotations

import contextlib
import datetime
import sys
import time
from typing import Any, NamedTuple, Self

_LOG_INTERVAL = 10.0
#: A stage's key seeds it and finds it in a checkpoint, so it never changes. These are the words shown in its place.
_LABELS = {
    "rounding": "fitting a ball to the region",
    "looking for other parts": "looking for other components",
    "comparing parts": "comparing components",
    "looking for separate parts": "looking for separate components",
}


def stage_label(key: str) -> str:
    """Keys without a label of their own show what stands before the first "/"."""
    head = key.partition("/")[0]
    return _LABELS.get(head, head)


class Step(NamedTuple):
    """As the `progress` option: the task is one step of a job, which itself says when each step has ended."""

    label: str


class Progress:
    """Tasks stop by themselves, so the time that the rest of the budget would take is an upper limit."""

    #: Said once in a process.
    _compiling_was_noted = False

    def __init__(self, budget: int, option: bool | Step) -> None:
        self._budget = budget
        self._prefix = f"{option.label}, " if isinstance(option, Step) else ""
        self._next_line = time.perf_counter() + (_LOG_INTERVAL if self._prefix else 0)
        #: The time and the count of calls from which the pace is measured.
        self._first: tuple[float, int] | None = None
        self._bar: Any = None
        self._held = contextlib.ExitStack()

    def __enter__(self) -> Self:
        if "numba" in sys.modules:
            from centrum._evaluate.compiled import on_compiling

            self._held.enter_context(on_compiling(self._note_compiling))
        if sys.stderr is not None and sys.stderr.isatty():
            self._bar = self._held.enter_context(_new_bar())
            self._bar.add_task("starting", total=self._budget, text="")
        return self

    def __exit__(self, *exception: object) -> None:
        with contextlib.suppress(OSError):
            self._held.close()

    def show(self, stage: str, calls: int, forecast: float | None) -> None:
        """`forecast` is the count of calls at which the task expects to stop."""
        now = time.perf_counter()
        self._first = began, calls_before = self._first or (now, calls)
        end = int(forecast) if forecast is not None and calls < forecast < self._budget else self._budget
        word = "about" if end < self._budget else "at most"
        text = f"{calls:,} of {word} {end:,} calls"
        if calls > calls_before:
            left = (end - calls) * (now - began) / (calls - calls_before)
            text += f", {datetime.timedelta(seconds=round(min(left, 1e9)))} remaining"
        if self._bar is not None:
            self._bar.update(0, description=stage, completed=calls, total=end, text=text)
        elif now >= self._next_line:
            self._next_line = now + _LOG_INTERVAL
            _say(f"{self._prefix}{stage}: {text}")

    def _note_compiling(self) -> None:
        self._first = None
        if not Progress._compiling_was_noted:
            Progress._compiling_was_noted = True
            _say("Compiling. This takes some seconds, and later runs take the result from a cache.")


def _say(text: str) -> None:
    """A log that has been closed or is full must not end the run."""
    with contextlib.suppress(OSError):
        print(text, file=sys.stderr, flush=True)


def _new_bar() -> Any:
    from rich import console, progress

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(bar_width=16),
        progress.TextColumn("{task.fields[text]}", markup=False),
        console=console.Console(stderr=True),
        refresh_per_second=4,
        transient=True,
        redirect_stdout=False,
    )
