"""The files that a model's code names, found by reading it."""

from __future__ import annotations

import contextlib
import fnmatch
import itertools
import os
import re
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from centrum._text import MEGABYTE

# The model's folder may be a home directory, which must not be walked to its end.
MAX_FILES = 5000

_WORD = re.compile(r"[\w./~*?%${}+-]{2,300}")
_COMPUTED = re.compile(r"\$?\{[^{}]*\}|^[^{}]*\}|%\d*[ds]|\$\w+|^(?=\.\w+$)")
_SUFFIX = re.compile(r"\.[A-Za-z]\w*$")
_SCRIPT_SUFFIXES = (".sh", ".py", ".pl", ".awk", ".m", ".jl", ".r", ".tcl")
_OUR_FILES = re.compile(r".*\.(checkpoint|result|pyc|sqlite-wal|sqlite-shm)|calls\.sqlite|centrum\.json|report\.html")
_PROBLEM_FILE = re.compile(rb"^\s*\[?(parameters|random|specs)\b", re.M)


def path_words(texts: Iterable[str]) -> set[str]:
    """The words that could be paths."""
    return {word for text in texts for word in _WORD.findall(text) if "/" in word or _SUFFIX.search(word)}


def named_files(words: Collection[str], home: Path, with_computed_names: bool) -> list[Path]:
    """The files that these words name, and those that such files name in turn, as a script does that calls another.

    `with_computed_names` takes a name such as "load_{i}.csv" for all files that fit it.
    """
    by_name: dict[str, list[Path]] = {}
    for path in itertools.islice(_files_under(home), MAX_FILES if words else 0):
        by_name.setdefault(path.name, []).append(path)
    found: set[Path] = set()
    waiting = sorted(words)
    while waiting and len(found) < MAX_FILES:
        for path in _files_for(waiting.pop(), home, by_name, with_computed_names):
            if path not in found and _may_be_data(path):
                found.add(path)
                waiting += sorted(path_words(_script_text(path)))
    return sorted(found)


def _files_for(word: str, home: Path, by_name: dict[str, list[Path]], with_computed_names: bool) -> list[Path]:
    folder, _, name = word.rpartition("/")
    if with_computed_names and "*" in (pattern := _COMPUTED.sub("*", name)) and _SUFFIX.search(pattern):
        return [path for fitting in fnmatch.filter(by_name, pattern) for path in by_name[fitting]]
    # What stands before "/../data.txt" is most likely the script's own folder.
    places = [os.path.expanduser(word), word[word.find("../") :]] if "../" in word else [os.path.expanduser(word)]
    elsewhere = [Path(os.path.normpath(home / place)) for place in places if folder]
    return [*filter(os.path.isfile, elsewhere), *by_name.get(name, ())]


def _files_under(home: Path) -> Iterator[Path]:
    """The nearest first, without hidden folders, Python's environments and the results of runs."""
    folders = [home]
    for folder in itertools.islice(folders, MAX_FILES):
        with contextlib.suppress(OSError):
            entries = sorted(os.scandir(folder), key=lambda entry: entry.name)
            if folder == home or {entry.name for entry in entries}.isdisjoint(("centrum.json", "pyvenv.cfg")):
                visible = [entry for entry in entries if not entry.name.startswith((".", "__pycache__"))]
                folders += [Path(entry) for entry in visible if entry.is_dir(follow_symlinks=False)]
                yield from (Path(entry) for entry in visible if entry.is_file())


def is_of_the_system(path: Path) -> bool:
    return path.parts[1:2] in (("proc",), ("sys",), ("dev",), ("etc",), ("bin",)) or path.parts[1:3] == ("usr", "bin")


def _may_be_data(path: Path) -> bool:
    """An empty file is a signal, and a problem file holds the limits, whose change must keep the stored calls."""
    state = file_state(path)
    if state is None or not state[1] or _OUR_FILES.fullmatch(path.name) or is_of_the_system(path):
        return False
    return not (path.suffix == ".toml" and _PROBLEM_FILE.search(_head(path)))


def _script_text(path: Path) -> list[str]:
    head = _head(path)
    return [head.decode(errors="replace")] if head.startswith(b"#!") or path.suffix.lower() in _SCRIPT_SUFFIXES else []


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(MEGABYTE)
    except OSError:
        return b""


def file_state(path: Path) -> tuple[int, int] | None:
    """When a regular file was last written, and its size."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return (status.st_mtime_ns, status.st_size) if path.is_file() else None
