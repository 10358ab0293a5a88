"""The folder of a saved run: its record, and a checkpoint and a result for each step."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from centrum._cli.names import RECORD, REPORT, SAMPLES
from centrum._errors import InputError
from centrum._run.checkpoint import holds_no_answer, what_differs
from centrum._run.result import Result, load_result
from centrum._storage.files import DAMAGE, check_header, damaged, header, locked, replacing

#: In the order in which they are taken and shown. These are the keys of the JSON output too.
STEPS = ("feasible", "center", "volume", "yield_before", "yield_at_center", "yield", "explore", "compare")


@dataclass
class Account:
    """One step's use of the budget."""

    #: A digest of what the step took over from others.
    inputs: str
    #: The step's own budget, and that of the whole job from which it was allotted.
    budget: int | None
    job_budget: int | None
    #: None until the step has finished.
    calls: int | None = None

    @property
    def committed(self) -> int:
        return (self.budget or 0) if self.calls is None else self.calls


@dataclass
class Record:
    title: str
    #: Digests of the problem, by part.
    problem: dict[str, str]
    seed: int
    #: Text for the report on how to repeat the run.
    details: dict[str, str]
    accounts: dict[str, Account] = field(default_factory=dict)
    #: Calls of steps that were taken again because the centre or the samples had changed.
    discarded: int = 0
    #: Where the search for the highest yield began. It goes on from there when the run is extended.
    yield_starts: list[list[float]] | None = None


class Folder:
    def __init__(self, written: str) -> None:
        self.shown = Path(os.path.expanduser(written))
        # Absolute, because a model may change the working directory.
        self.path = self.shown.absolute()
        if os.path.exists(self.path) and not self.path.is_dir():
            raise InputError(f"{self.shown} is a file. Give the path of a folder.")

    def lock(self) -> contextlib.AbstractContextManager[None]:
        return locked(self.path / ".centrum.lock", self.shown)

    def checkpoint(self, step: str) -> Path:
        return self.path / f"{step}.checkpoint"

    def result(self, step: str) -> Path:
        return self.path / f"{step}.result"

    def results(self) -> dict[str, Result]:
        return {step: load_result(self.result(step)) for step in STEPS if self.result(step).exists()}

    def read(self) -> Record | None:
        path = self.shown / RECORD
        try:
            stored = json.loads((self.path / RECORD).read_bytes())
            check_header(path, stored, "run")
            record = Record(**stored["content"])
            record.accounts = {step: Account(**entry) for step, entry in stored["content"]["accounts"].items()}
            _require_types(record)
        except FileNotFoundError:
            return None
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror or error}. Check the path.") from None
        except DAMAGE as error:
            raise damaged(path, "run") from error
        return record

    def write(self, record: Record) -> None:
        with replacing(self.path / RECORD) as stream:
            stream.write(json.dumps(header("run", dataclasses.asdict(record)), indent=1).encode() + b"\n")

    def adopt(self, new: Record, seed_was_given: bool) -> Record:
        """The record of the run that goes on here, or `new` if there is none."""
        stored = self.read()
        if stored is None:
            for name in (REPORT, SAMPLES, *(self.result(step).name for step in STEPS)):
                if os.path.lexists(self.path / name):
                    raise InputError(f"{self.shown / name} would be overwritten. Give another --out.")
            return new
        why = what_differs(stored.problem, new.problem)
        if not why and seed_was_given and stored.seed != new.seed:
            why = f"its seed is {stored.seed}"
        if why:
            raise InputError(
                f"{self.shown} holds another problem or run: {why}. It was left as it is. "
                "Undo the change, or give another --out."
            )
        return stored

    def clear_if_unused(self, record: Record, step: str) -> None:
        """A run that fails at its first call leaves the folder free for the corrected problem."""
        if record.accounts.keys() <= {step} and holds_no_answer(self.checkpoint(step)):
            for path in (self.checkpoint(step), self.path / RECORD):
                with contextlib.suppress(OSError):
                    path.unlink()


def _require_types(record: Record) -> None:
    counts: list[Any] = [record.seed, record.discarded, *(account.committed for account in record.accounts.values())]
    if not (all(type(count) is int for count in counts) and type(record.problem) is type(record.details) is dict):
        raise TypeError("not a record")
