"""What problems are called."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from centrum._errors import InputError


def problem_path(written: str) -> Path:
    path = Path(os.path.abspath(os.path.expanduser(written)))
    return path / "problem.toml" if os.path.isdir(path) else path


def problem_name(written: str) -> str:
    return _name_parts(written)[-1]


def distinct_names(files: Sequence[str]) -> list[str]:
    """As few of the paths' last parts as tell them apart."""
    paths = [_name_parts(file) for file in files]
    for depth in range(1, max(map(len, paths)) + 1):
        names = ["/".join(parts[-depth:]) for parts in paths]
        if len(set(names)) == len(names):
            return names
    if len(set(map(problem_path, files))) == len(files):
        return list(files)
    raise InputError("A problem file is given twice. Give each one once.")


def _name_parts(written: str) -> tuple[str, ...]:
    path = problem_path(written)
    return (path.parent if path.name == "problem.toml" else path.with_suffix("")).parts[1:] or ("problem",)
