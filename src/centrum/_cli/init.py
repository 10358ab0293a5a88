"""centrum init."""

from __future__ import annotations

import os
import shlex
from pathlib import Path

from centrum._cli.console import Answer
from centrum._file.init import write_problem_file
from centrum._format import printable


def init(file: str, output: str) -> Answer:
    written = write_problem_file(Path(file).expanduser(), Path(output).expanduser())
    shown = os.path.join(output, written.path.name) if Path(output).expanduser().is_dir() else output
    contents = f"{_counted(len(written.parameters), 'parameter')} and {_counted(len(written.specs), 'spec')}"
    lines = [
        f"Wrote {shown} with {contents}. The tolerances and limits are guesses, so edit them.",
        *written.notes,
        f"Next: centrum run {shlex.quote(shown)}",
    ]
    return Answer("\n".join(map(printable, lines)), written.to_dict())


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
