import contextlib
import json
import signal
import sys
import warnings
from typing import NamedTuple

import pytest

import centrum as api
from centrum._cli import commands, invocation, main
from centrum._cli.console import Console

MODEL = """
def measure(x):
    return {"size": (x[0] - 3) ** 2 + (x[1] - 5) ** 2 / 4}
"""
PROBLEM = """
model = { kind = "python", file = "model.py", function = "measure" }
parameters.a = { start = 3.6, tolerance = 0.7 }
parameters.b = { start = 5.5, tolerance = 0.7 }
specs.size = { max = 1 }
"""


class Ending(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def write(tmp_path):
    """Write a problem's folder: the ellipse with half-axes 1 and 2 around (3, 5), with `changes` to its texts."""

    def write_folder(changes=(), folder="ellipse"):
        (tmp_path / folder).mkdir(exist_ok=True)
        for name, text in {"model.py": MODEL, "problem.toml": PROBLEM}.items():
            for old, new in dict(changes).items():
                text = text.replace(old, new)
            (tmp_path / folder / name).write_text(text)

    write_folder()
    return write_folder


@pytest.fixture
def drawn_reports():
    """A test that takes this fixture gets real reports. Drawing takes longer than all else."""


@pytest.fixture
def centrum(monkeypatch, capfd, request):
    """The command within this process, without the parts that take a process over. test_process.py has those."""
    monkeypatch.setattr(invocation, "supervise", lambda work: work())
    monkeypatch.setattr(Console, "take_standard_output", lambda self: None)
    monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)
    monkeypatch.setattr(commands, "rehearsing", contextlib.nullcontext)
    if "drawn_reports" not in request.fixturenames:
        monkeypatch.setattr(api, "write_report", lambda *results, **keywords: None)

    def run(line):
        monkeypatch.setattr(sys, "argv", ["centrum", *line.split()])
        handlers = {number: signal.getsignal(number) for number in invocation.heeded_signals()}
        try:
            status = main()
        except SystemExit as ending:
            status = ending.code
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
        return Ending(status, *capfd.readouterr())

    return run
