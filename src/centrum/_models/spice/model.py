"""A netlist as a model. ngspice reads it afresh for every point."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from centrum._errors import InputError, ModelFailure
from centrum._models.bundle import Bundle, digest
from centrum._models.data.spec import DataSpec
from centrum._models.pool import Pool
from centrum._models.protocol import Measured, Model
from centrum._models.server import Deadline
from centrum._models.spice.commands import raw_file, writing
from centrum._models.spice.deck import Deck, Pass
from centrum._models.spice.former import Former
from centrum._models.spice.includes import MAIN
from centrum._models.spice.netlist import TEMPERATURE_NAMES
from centrum._models.spice.ngspice import Ngspice
from centrum._models.spice.output import NOT_A_NUMBER, REJECTED, Output, failure_of, place_of
from centrum._models.spice.sections import SECTION
from centrum._models.spice.settings import TEMPERATURE, TEMPERATURE_CARD
from centrum._models.spice.statistics import SEED, SPREAD
from centrum._models.spice.template import INCLUDE_FOLDER, Template, filled
from centrum._types import Floats

# Scripts ask for `batchmode` to leave their analyses to ngspice -b, which does not run a netlist that is sourced.
_SETTINGS = ("set nomoremode noaskquit numdgt=15 num_threads=1", "unset batchmode")
_IGNORED = re.compile(r"unrecognized parameter \((\w+)\)")


def deck_key(setting: object) -> str:
    """For a corner's `lib`."""
    return repr(sorted(setting.items())) if isinstance(setting, Mapping) else str(setting)


def column_names(spec: str, data: DataSpec) -> list[str]:
    """Of the curves that a spec with data is made from."""
    return [f"{column} of {spec}" for column in data.columns]


@dataclass
class SpiceModel(Model):
    name: str
    #: The key of the gap for each entry of the array: the parameters, and then the netlist's own draws.
    keys: list[str]
    n_parameters: int
    #: The name under which each measurement is returned, by its lower case. Curves keep the spec's name.
    spellings: dict[str, str]
    #: Further spellings that the problem file uses.
    aliases: dict[str, str]
    #: The measurements that it asks for.
    wanted: set[str]
    #: The specs that compare curves with data.
    data: dict[str, DataSpec]
    timeout: float | None
    #: By `deck_key`, with "" for the netlist as it is written.
    decks: dict[str, Deck]
    design: Template
    #: Whether `lib` chooses a deck, and is no parameter of the netlist.
    has_sections: bool
    #: Keys for which the netlist has no value of its own.
    added: set[str]
    #: Files that ngspice opens by itself.
    extras: Bundle
    former: Former
    _pool: Pool[Ngspice] = field(default_factory=Pool, repr=False)

    def __call__(self, x: Floats, /, **corner: Any) -> Measured:
        deck = self.decks[deck_key(corner.pop(SECTION, "")) if self.has_sections else ""]
        values = self._values(x) | {name.lower(): float(value) for name, value in corner.items()}
        answer = Measured({})
        with self._pool.borrow(partial(Ngspice, self.extras)) as ngspice:
            deadline = Deadline(self.timeout)
            for one_pass in sorted(deck.passes, key=self._is_optional):
                try:
                    output = self._simulate(ngspice, deck, one_pass, values, deadline)
                except ModelFailure as failure:
                    if self._is_optional(one_pass):
                        for name in one_pass.measurements:
                            self._fail(answer, name, failure)
                        continue
                    if failure.cause == REJECTED:
                        self._require_accepted(ngspice, deck, one_pass, values)
                    raise
                for name in one_pass.measurements:
                    self._take(answer, name, partial(output.value, name))
                for name in one_pass.curves:
                    self._take(answer, name, partial(_read_curve, ngspice, output, deck, name))
        for name, data in self.data.items():
            _compare(answer, name, data)
        for alias, spelling in self.aliases.items():
            answer[alias] = answer[spelling]
            if spelling in answer.reasons:
                answer.reasons[alias] = answer.reasons[spelling]
        return answer

    def close(self) -> None:
        self._pool.close()

    def fingerprint(self) -> str:
        decks = {key: deck.identity() for key, deck in self.decks.items()}
        return digest(
            [decks, self.keys, self.spellings, self.aliases, self.data, self.timeout, self.extras.fingerprint()]
        )

    def former_fingerprint(self) -> str:
        return self.former.fingerprint()

    def write_design(self, x: Floats, folder: str | os.PathLike[str], **corner: Any) -> Path:
        """Write a copy of the netlist with these values, and beside it all that it needs to run.

        If `x` gives the netlist's own draws too, the copy is that one part, without what it does not use.
        """
        deck = self.decks[deck_key(corner.pop(SECTION, "")) if self.has_sections else ""]
        values = self._values(x) | {name.lower(): float(value) for name, value in corner.items()}
        is_part = np.any(x[self.n_parameters :]) or deck is not self.decks[""]
        files = deck.files if is_part else self.design
        stem = f"{Path(self.name).stem}-centered"
        path = Path(folder, stem + Path(self.name).suffix)
        includes = Path(folder, re.sub(r"[^a-z0-9-]+", "_", stem.lower()) + "-includes")
        (includes if len(files) > 1 else path.parent).mkdir(parents=True, exist_ok=True)
        fillings = _fillings(values) | deck.unused_bins(values)
        for file, pieces in files.items():
            text = filled(pieces, {**fillings, INCLUDE_FOLDER: f"{includes.name}/" if file == MAIN else ""})
            if file == MAIN and values.get(SEED):
                text = text.replace("\n", f"\n.option seed={fillings[SEED]}\n", 1)
            (path if file == MAIN else includes / file).write_text(text, encoding="utf-8")
        if path.parent.resolve() != self.extras.home.resolve():
            self.extras.unpack(path.parent)
            if deck.mode:
                start_up = self.extras.files.get(".spiceinit", b"") + f"\nset ngbehavior={deck.mode}\n".encode()
                (path.parent / ".spiceinit").write_bytes(start_up.lstrip())
        return path

    def _values(self, x: Floats) -> dict[str, float]:
        """The draws may be left out of `x`."""
        return dict(zip(self.keys[: max(len(x), self.n_parameters)], map(float, x), strict=True))

    def _is_optional(self, one_pass: Pass) -> bool:
        return not one_pass.curves and self.wanted.isdisjoint(one_pass.measurements)

    def _take(self, answer: Measured, name: str, read: Callable[[], Any]) -> None:
        try:
            answer[self.spellings.get(name, name)] = read()
        except ModelFailure as failure:
            # A script's other vectors are no measurements.
            if name in self.wanted or failure.detail != NOT_A_NUMBER:
                self._fail(answer, name, failure)

    def _fail(self, answer: Measured, name: str, failure: ModelFailure) -> None:
        spelling = self.spellings.get(name, name)
        answer[spelling] = math.nan
        answer.reasons[spelling] = (failure.cause or failure_of(spelling), failure.detail)

    def _simulate(
        self, ngspice: Ngspice, deck: Deck, one_pass: Pass, values: dict[str, float], deadline: Deadline
    ) -> Output:
        fillings = one_pass.fillings | _fillings(values) | deck.unused_bins(values)
        ngspice.write({name: filled(pieces, fillings) for name, pieces in deck.files.items()})
        for i in range(len(deck.curves)):
            (ngspice.folder / raw_file(i)).unlink(missing_ok=True)
        mode = [f"set ngbehavior={deck.mode}"] * bool(deck.mode)
        commands = [*_SETTINGS, *mode, f"setseed {fillings[SEED]}", f"source {MAIN}", *["run"] * one_pass.needs_run]
        commands += writing(list(deck.curves.values())) if one_pass.curves else []
        # curplot and its like stand for the plot itself, and to unset them corrupts ngspice's memory.
        own = [command for command in deck.cleanup if not command.startswith("unset curplot")]
        cleanup = ["destroy all", "remcirc", *own, *["unset ngbehavior"] * bool(mode)]
        reply = ngspice.run(commands, cleanup, deadline)
        for key in self.added:
            if key.rpartition(".")[2] in _IGNORED.findall(reply.output):
                raise InputError(f"{self.name}: ngspice knows no model parameter {key}; correct its name")
        is_clean = False
        try:
            output = Output(reply, deck.readings)
            is_clean = output.has_converged and not deck.needs_new_process
        finally:
            if not is_clean:
                ngspice.stop()
        return output

    def _require_accepted(self, ngspice: Ngspice, deck: Deck, one_pass: Pass, values: dict[str, float]) -> None:
        """A netlist that is rejected with its own values too is at fault itself, and not the point."""
        try:
            self._simulate(ngspice, deck, one_pass, {key: values[key] for key in self.added}, Deadline(self.timeout))
        except ModelFailure as failure:
            if failure.cause == REJECTED:
                place = place_of(failure.detail, deck.places) or self.name
                words = " ".join(failure.detail.split())
                raise InputError(f"{place}: correct the netlist, which ngspice rejects: {words}") from None


def _read_curve(ngspice: Ngspice, output: Output, deck: Deck, name: str) -> float | Floats:
    output.require_convergence()
    path = ngspice.folder / raw_file(list(deck.curves).index(name))
    values = deck.curves[name].read(path.read_bytes() if path.exists() else b"")
    if values is None:
        raise ModelFailure("", output.curve_complaint())
    return values


def _compare(answer: Measured, name: str, data: DataSpec) -> None:
    """Put the residuals in the place of the columns' curves."""
    courses = [answer.pop(column) for column in column_names(name, data)]
    reasons = [answer.reasons.pop(column) for column in column_names(name, data) if column in answer.reasons]
    if reasons:
        answer[name], answer.reasons[name] = math.nan, reasons[0]
    else:
        answer[name] = data.measurement(np.array(courses))


def _fillings(values: Mapping[str, float]) -> dict[str, str]:
    fillings = {key: repr(value) for key, value in values.items()}
    for name in fillings.keys() & TEMPERATURE_NAMES:
        fillings |= {TEMPERATURE: fillings[name], TEMPERATURE_CARD: f".temp {fillings[name]}"}
    seed = int(values.get(SEED, 0))
    return fillings | ({SEED: str(seed)} if seed else {SEED: "1", SPREAD: "0"})
