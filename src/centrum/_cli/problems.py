"""Problem files as the command line names them."""

from __future__ import annotations

import os

from centrum._cli.example import descriptions
from centrum._cli.names import problem_path
from centrum._errors import InputError
from centrum._file.reader import MAX_FILE_BYTES
from centrum._problem.problem import Problem
from centrum._text import read_text


def load(file: str) -> Problem:
    if not os.path.lexists(file) and file in descriptions():
        raise InputError(f"{file}: no such file; to use that example, copy it first with: centrum example {file}")
    return Problem.load(file)


def problem_text(file: str) -> str:
    return read_text(problem_path(file), MAX_FILE_BYTES)
