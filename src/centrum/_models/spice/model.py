"""A netlist as a model. ngspice stays alive, and reads the netlist afresh for every point."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from centrum._errors import InputError, ModelFailure
from centrum._models.bundle import Bundle, digest
from centrum._models.pool import Pool
from centrum._models.protocol import Model
from centrum._models.server import Deadline, Server
from centrum._models.spice.deck import INCLUDE_FOLDER, TEMPERATURE, TEMPERATURE_CARD, Deck, Pass
from centrum._models.spice.includes import MAIN
from centrum._models.spice.netlist import TEMPERATURE_NAMES
from centrum._models.spice.output import QUESTION, REJECTED, complaint, read_output
from centrum._text import MEGABYTE
from centrum._types import Floats

#: The corner setting that chooses a library section.
SECTION = "lib"

_MAX_OUTPUT = 64 * MEGABYTE
# ngspice keeps a few kilobytes of every circuit that it has read.
_CALLS_PER_PROCESS = 1000
_BEGIN, _END, _READY = "centrum-begin", "centrum-end", "centrum-ready"
# A fixed seed gives agauss() and noise sources the same values in every call.
_SETTINGS = ("set nomoremode noaskquit numdgt=15 num_threads=1", "setseed 1")


def find_ngspice() -> str:
    if found := shutil.which("ngspice"):
        return os.path.abspath(found)
    raise InputError("ngspice is not on the PATH; install it with 'sudo apt install ngspice' or 'brew install ngspice'")


@dataclass
class SpiceModel(Model):
    name: str
    parameters: list[str]
    measurements: list[str]
    timeout: float | None
    #: By library section, with "" for the netlist as it is written.
    decks: dict[str, Deck]
    #: Files that ngspice opens by itself.
    extras: Bundle
    _pool: Pool[_Ngspice] = field(default_factory=Pool, repr=False)

    def __call__(self, x: Floats, /, **corner: Any) -> dict[str, float]:
        deck = self.decks[corner.pop(SECTION) if isinstance(corner.get(SECTION), str) else ""]
        fillings = _fillings({**dict(zip(self.parameters, x, strict=True)), **corner})
        measured: dict[str, float] = {}
        with self._pool.borrow(lambda: _Ngspice(self.extras)) as ngspice:
            deadline = Deadline(self.timeout)
            for one_pass in deck.passes:
                try:
                    measured |= ngspice.measure(deck, one_pass, fillings, deadline)
                except ModelFailure as failure:
                    if failure.cause == REJECTED:
                        self._require_sound(ngspice, deck, one_pass)
                    raise
        return {name: measured[name.lower()] for name in self.measurements}

    def close(self) -> None:
        self._pool.close()

    def fingerprint(self) -> str:
        return digest([self.decks, self.parameters, self.timeout, self.extras.fingerprint()])

    def write_design(self, x: Floats, folder: str | os.PathLike[str]) -> Path:
        """Write a copy of the netlist with these values, and beside it all that it needs to run."""
        deck, stem = self.decks[""], f"{Path(self.name).stem}-centered"
        path = Path(folder, stem + Path(self.name).suffix)
        includes = Path(folder, re.sub(r"[^a-z0-9-]+", "_", stem.lower()) + "-includes")
        (includes if len(deck.files) > 1 else path.parent).mkdir(parents=True, exist_ok=True)
        fillings = _fillings(dict(zip(self.parameters, x, strict=True)))
        for file in deck.files:
            text = deck.text(file, {**fillings, INCLUDE_FOLDER: f"{includes.name}/" if file == MAIN else ""})
            (path if file == MAIN else includes / file).write_text(text, encoding="utf-8")
        if path.parent.resolve() != self.extras.home.resolve():
            self.extras.unpack(path.parent)
        return path

    def _require_sound(self, ngspice: _Ngspice, deck: Deck, one_pass: Pass) -> None:
        """A netlist that is rejected with its own values too is at fault itself, and not the point."""
        try:
            ngspice.measure(deck, one_pass, {}, Deadline(self.timeout))
        except ModelFailure as failure:
            if failure.cause == REJECTED:
                words = " ".join(failure.detail.split())
                raise InputError(f"{self.name}: correct the netlist, which ngspice rejects: {words}") from None


def _fillings(values: Mapping[str, Any]) -> dict[str, str]:
    fillings = {name.lower(): repr(float(value)) for name, value in values.items()}
    for name in fillings.keys() & TEMPERATURE_NAMES:
        fillings |= {TEMPERATURE: fillings[name], TEMPERATURE_CARD: f".temp {fillings[name]}"}
    return fillings


class _Ngspice:
    def __init__(self, extras: Bundle) -> None:
        self._server = Server(_CALLS_PER_PROCESS)
        self._written: dict[str, str] = {}
        extras.unpack(self._server.folder)

    def measure(self, deck: Deck, one_pass: Pass, fillings: dict[str, str], deadline: Deadline) -> dict[str, float]:
        self._write(deck, one_pass.fillings | fillings)
        if not self._server.is_running:
            environment = {key: value for key, value in os.environ.items() if key != "DISPLAY"} | {"LC_ALL": "C"}
            command = [find_ngspice(), "--pipe"]
            self._server.start(command, cwd=self._server.folder, stderr=subprocess.STDOUT, env=environment)
        work = [*_SETTINGS, f"echo {_BEGIN}", f"source {MAIN}", *["run"] * one_pass.needs_run, "echo", f"echo {_END}"]
        self._server.send("\n".join([*work, "destroy all", "remcirc", *deck.cleanup, f"echo {_READY}\n"]).encode())
        output = self._receive(deadline)
        if deck.needs_new_process:
            self._server.stop()
        self._server.retire_if_leaking()
        try:
            return read_output(output, one_pass)
        except ModelFailure as failure:
            if not failure.cause.startswith("measurement"):
                self._server.stop()
            raise

    def close(self) -> None:
        self._server.close()

    def _write(self, deck: Deck, fillings: dict[str, str]) -> None:
        for file in deck.files:
            text = deck.text(file, fillings)
            if self._written.get(file) != text:
                path = self._server.folder / file
                # Replacing a file's content, unlike making a new file, has some file systems wait for the disk.
                path.unlink(missing_ok=True)
                path.write_bytes(text.encode())
                self._written[file] = text

    def _receive(self, deadline: Deadline) -> str:
        """What ngspice prints between our marks."""
        received = bytearray()
        ending = ""
        while f"{_READY}\n".encode() not in received[-200:]:
            piece = self._server.receive(deadline)
            received += piece
            if not piece:
                ending = self._server.ending()
                break
            if QUESTION.encode() in received[-len(piece) - len(QUESTION) :]:
                self._server.stop()
                break
            if len(received) > _MAX_OUTPUT:
                self._server.stop()
                raise ModelFailure("endless output", complaint(received[-2000:].decode(errors="replace")))
        output, finished, _ = received.decode(errors="replace").rpartition(f"{_BEGIN}\n")[2].partition(_END)
        # A script may well quit by itself, from inside a loop or a condition.
        if ending and not finished and ending != "exit status 0":
            is_refusal = "fatal error in ngspice" in output and "Doing analysis" not in output
            raise ModelFailure(REJECTED if is_refusal else "ngspice crashed", f"{complaint(output)}\n{ending}".strip())
        return output
