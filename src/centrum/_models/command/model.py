"""Any program, run once per point in an empty folder."""

from __future__ import annotations

import contextlib
import os
import re
import selectors
import shutil
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from centrum._errors import InputError, ModelFailure
from centrum._models.bundle import Bundle, digest
from centrum._models.command.output import last_lines, read_measurements
from centrum._models.data_files import DataFiles
from centrum._models.pool import Pool
from centrum._models.protocol import Measured, Model
from centrum._models.server import Deadline
from centrum._models.workspace import Workspace, exit_description
from centrum._text import MEGABYTE, decode
from centrum._types import Floats

PLACEHOLDER = re.compile(r"\{([^{}:\n]+)(?::([+ ]?\d{0,2}(?:\.\d{1,2})?[eEfFgG]))?\}")
_KEPT_OUTPUT = 8 * MEGABYTE


@dataclass
class CommandModel(Model):
    run: list[str]
    parameters: list[str]
    #: The names that the output must hold. None if the exit status is the verdict.
    measurements: list[str] | None
    timeout: float | None
    #: Positions in `run` that name a program or script in `code`, and that file's name there.
    programs: dict[int, str]
    code: Bundle
    #: Copied into the folder of each call.
    inputs: Bundle
    #: The name and text of a file to fill in for each call.
    template: tuple[str, str] | None
    #: Other files that the program may read.
    data: DataFiles
    _pool: Pool[_Site] = field(default_factory=Pool, repr=False)

    def __call__(self, x: Floats, /, **corner: Any) -> bool | Measured:
        values = {**dict(zip(self.parameters, map(float, x), strict=True)), **corner}
        with self._pool.borrow(lambda: _Site(self.code, self.inputs)) as site:
            status, output, errors = site.run(self._prepare(site, values), Deadline(self.timeout))
        self.data.after_call()
        if status < 0 or (status and self.measurements is not None):
            raise ModelFailure(exit_description(status), last_lines(errors or output))
        return status == 0 if self.measurements is None else read_measurements(output, self.measurements, errors)

    def close(self) -> None:
        self._pool.close()

    def fingerprint(self) -> str:
        return digest([self.former_fingerprint(), self.measurements is None, self.data.fingerprint()])

    def former_fingerprint(self) -> str:
        files = [self.code.fingerprint(), self.inputs.fingerprint(), self.template]
        return digest([self.run, self.parameters, self.timeout, *files])

    def _prepare(self, site: _Site, values: dict[str, Any]) -> list[str]:
        """Lay out the call's folder and return its command line."""
        site.empty()
        self.inputs.unpack(site.folder)
        if self.template:
            name, text = self.template
            (site.folder / name).parent.mkdir(parents=True, exist_ok=True)
            (site.folder / name).write_text(fill(text, values), encoding="utf-8")
            values = {"template": name, **values}
        command = [fill(argument, values) for argument in self.run]
        for position, name in self.programs.items():
            command[position] = str(site.code_folder / name)
        return [find_program(command[0]) or command[0], *command[1:]] if command[0] in _PYTHONS else command


_PYTHONS = ("python", "python3")


def find_program(name: str) -> str | None:
    """On the PATH. Where that has no Python of this name, centrum's own stands in."""
    found = shutil.which(name)
    return os.path.abspath(found) if found else sys.executable if name in _PYTHONS else None


def fill(text: str, values: Mapping[str, Any]) -> str:
    """Replace `{name}` and `{name:.3f}`. All other braces stay, so that JSON and scripts need no escaping."""

    def value_of(match: re.Match[str]) -> str:
        value = values.get(match[1].strip(), match[0])
        return value if isinstance(value, str) else format(value, match[2] or "")

    return PLACEHOLDER.sub(value_of, text)


class _Site:
    """Where one thread's calls run."""

    def __init__(self, code: Bundle, inputs: Bundle) -> None:
        self._workspace = Workspace()
        self.folder = self._workspace.folder / "call"
        # In its own folder a program finds whatever lies beside it; elsewhere it gets what the model carries.
        self.code_folder = code.home
        if not code.is_at_home():
            self.code_folder = self._workspace.folder / "code"
            inputs.unpack(self.code_folder)
            code.unpack(self.code_folder)

    def empty(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir(exist_ok=True)

    def run(self, command: list[str], deadline: Deadline) -> tuple[int, str, str]:
        """The exit status, standard output and standard error."""
        streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        try:
            process = self._workspace.start(command, cwd=self.folder, **streams)
        except OSError as error:
            raise InputError(
                f"Cannot run {command[0]}: {error.strerror}. Check that it is installed and executable; "
                "a script needs a first line like #!/bin/sh, and Unix line ends."
            ) from None
        try:
            output, errors = _collect(process, deadline)
        finally:
            self._workspace.stop()
        return process.returncode, decode(output), decode(errors)

    def close(self) -> None:
        self._workspace.close()


def _collect(process: subprocess.Popen[bytes], deadline: Deadline) -> list[bytes]:
    """Read both pipes until the program ends, without waiting for children that still hold them."""
    tails = [bytearray(), bytearray()]
    with selectors.PollSelector() as selector:
        for pipe, tail in zip((process.stdout, process.stderr), tails, strict=True):
            assert pipe
            selector.register(pipe, selectors.EVENT_READ, tail)
        reads_after_end = 0
        while selector.get_map() and reads_after_end < 4:
            ended = process.poll() is not None
            reads_after_end += ended
            for key, _ in selector.select(0 if ended else deadline.left(0.02)):
                if piece := os.read(key.fd, MEGABYTE):
                    key.data.extend(piece)
                    del key.data[:-_KEPT_OUTPUT]
                else:
                    selector.unregister(key.fileobj)
    while process.returncode is None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(deadline.left(1.0))
    return [bytes(tail) for tail in tails]
