"""centrum init."""

from __future__ import annotations

import shlex
from pathlib import Path

from centrum._cli.console import Answer
from centrum._file.init import write_problem_file
from centrum._format import printable


def init(file: str, output: str) -> Answer:
    written = write_problem_file(Path(file).expanduser(), Path(output).expanduser())
    contents = f"{_counted(len(written.parameters), 'parameter')} and {_counted(len(written.specs), 'spec')}"
    lines = [
        f"Wrote {output} with {contents}. The tolerances and limits are guesses, so edit them.",
        *written.notes,
        f"Next: centrum run {shlex.quote(output)}",
    ]
    return Answer("\n".join(map(printable, lines)), written.to_dict())


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
