"""Steps that share one seed, one budget, one set of workers and one folder."""

from __future__ import annotations

import contextlib
import dataclasses
import re
import time
from collections.abc import Callable
from typing import Any

from centrum._cli.console import Console
from centrum._cli.folder import Account, Folder, Record
from centrum._errors import CentrumError, InputError
from centrum._run.progress import Step
from centrum._run.result import Result, load_result
from centrum._run.runner import RunOptions
from centrum._run.status import Status
from centrum._storage.identity import digest

LABELS = {
    "feasible": "search for a start",
    "center": "centre",
    "volume": "volume",
    "explore": "exploration",
    "yield_before": "yield at the start",
    "yield_at_center": "yield at the centre",
    "yield": "highest yield",
    "compare": "comparison",
}
#: The steps that are taken anew when a larger budget changes a step's result.
_DEPENDENT = {"center": ("yield_at_center", "explore"), "volume": ("explore",), "yield": ("explore",)}
#: In a job of several steps, a count of calls would be mistaken for a value of --budget.
_ADVISED_CALLS = re.compile(r"Raise (?:the budget|it,) to (?:about )?([\d,]+) calls(?: or more)?")


class Job:
    def __init__(
        self, record: Record, details: dict[str, str], folder: Folder | None, options: RunOptions, console: Console
    ) -> None:
        """`details` describe this invocation. They enter the record once it has finished a step."""
        self.record = record
        self.results: dict[str, Result] = {}
        self.budget = options.get("budget")
        self._details = details
        self._folder = folder
        self._options = options
        self._console = console

    @property
    def calls(self) -> int:
        return self.record.discarded + sum(account.committed for account in self.record.accounts.values())

    @property
    def ran_short(self) -> bool:
        """Whether more calls would improve a result."""
        return any(result.stop_reason == Status.OUT_OF_CALLS for result in self.results.values())

    def step(
        self, name: str, task: Callable[..., Any], inputs: Any = None, share: float | None = None, least: int = 1
    ) -> Any:
        """Take a step, or resume it. None if its `share` of the calls that are left is fewer than `least`.

        Without a `share` the step is the whole job. `inputs` are what it takes over from other steps.
        """
        before = self.record.accounts.get(name)
        redone = 0
        if before is not None and before.inputs != digest(inputs):
            redone, before = self._discard(name), None
        budget = self.budget if share is None else self._allot(name, before, share, redone)
        if budget is not None and budget < least:
            return None
        account = Account(digest(inputs), budget, None if share is None else self.budget)
        self._enter(name, account)
        checkpoint = self._folder and self._folder.checkpoint(name)
        began = time.perf_counter()
        progress = not self._console.quiet and Step(LABELS[name])
        try:
            result = task(**{**self._options, "budget": budget, "checkpoint": checkpoint, "progress": progress})
        except CentrumError as error:
            if isinstance(error, InputError):
                # A refused option must not stay in the record.
                self._enter(name, before)
            if self._folder is not None and before is None:
                self._folder.clear_if_unused(self.record, name)
            raise
        if share is not None:
            message = _ADVISED_CALLS.sub(r"Raise the budget: this step alone needs some \1 calls", result.message)
            result = dataclasses.replace(result, message=message)
        account.calls = result.n_evals
        if self._folder is not None and account == before:
            # On another processor the last digits can differ, and the steps that build on them would be taken anew.
            with contextlib.suppress(InputError):
                result = load_result(self._folder.result(name))
        self.results[name] = result
        self.record.details = {**self._details, "Seed": str(self.record.seed)}
        if self._folder is not None:
            self._save(name, result, self._folder)
        self._enter(name, account)
        seconds = time.perf_counter() - began
        calls = f"{result.n_evals:,} call{'s' * (result.n_evals != 1)}"
        self._console.note(f"{LABELS[name]}: done, {calls}, {seconds:.1f} s")
        return result

    def _allot(self, name: str, before: Account | None, share: float, redone: int) -> int | None:
        if self.budget is None:
            return None
        if before is not None and before.job_budget == self.budget:
            return before.budget
        free = self.budget - self.calls
        if free < 0:
            raise InputError(
                f"This run has already come to {self.calls:,} calls, more than the budget of {self.budget:,}. "
                "Raise the budget, or give another --out."
            )
        if before is None:
            return max(int(share * free), min(max(redone, 1), free))
        accounts = self.record.accounts
        free -= sum(accounts[step].committed for step in _DEPENDENT.get(name, ()) if step in accounts)
        if before.budget is None:
            return before.committed or int(share * free)
        return max(before.budget, before.committed + int(share * free))

    def _discard(self, name: str) -> int:
        calls = self.record.accounts[name].committed
        self.record.discarded += calls
        if self._folder is not None:
            self._folder.result(name).unlink(missing_ok=True)
            self._folder.checkpoint(name).unlink(missing_ok=True)
        self._enter(name, None)
        return calls

    def _enter(self, name: str, account: Account | None) -> None:
        if account is None:
            self.record.accounts.pop(name, None)
        else:
            self.record.accounts[name] = account
        if self._folder is not None:
            try:
                self._folder.write(self.record)
            except OSError as error:
                self._console.warn(f"warning: Cannot write to {self._folder.shown}: {error.strerror or error}.")

    def _save(self, name: str, result: Result, folder: Folder) -> None:
        """The answer is still shown when the disk is full."""
        try:
            result.save(folder.result(name))
        except CentrumError as error:
            self._console.warn(f"warning: {error}")
