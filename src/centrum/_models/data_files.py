"""Noticing that a file has changed which a model reads, though the problem file does not list it.

Which files a call reads is known only after it, and a fingerprint is needed before. So each file is noted, with its
digest, when a call is first seen to use it. Until its content departs from that note, the fingerprint is unaffected.
"""

from __future__ import annotations

import contextlib
import fnmatch
import hashlib
import itertools
import os
import re
import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from centrum._models.bundle import MAX_BUNDLE_BYTES, digest
from centrum._text import MEGABYTE

# The model's folder may be a home directory, which must not be walked to its end.
MAX_FILES = 5000

_WORD = re.compile(r"[\w./~*?%${}+-]{2,300}")
_COMPUTED = re.compile(r"\$?\{[^{}]*\}|^[^{}]*\}|%\d*[ds]|\$\w+|^(?=\.\w+$)")
_OUR_FILES = re.compile(r".*\.(checkpoint|result|pyc|sqlite-wal|sqlite-shm)|calls\.sqlite|centrum\.json|report\.html")
_PROBLEM_FILE = re.compile(rb"^\s*\[?(parameters|random|specs)\b", re.M)


class DataFiles:
    """The notes on one model, which `key` identifies. They lie in `__pycache__`, where every worker can add to them."""

    def __init__(self, home: Path, key: str, named: Iterable[Path] = ()) -> None:
        """`named` are files that the code names. Each counts as read unless it changes while the model runs."""
        self._home = home
        self._folder = home / "__pycache__" / f"centrum-data-{key[:16]}"
        self._loaded = time.time_ns()
        self._seen: set[Path] = set()
        self._written: set[Path] = set()
        self._named = {path: _state(path) for path in named}
        #: The files that have departed from their notes, with their digests now.
        self.changed = sorted(self._changes())

    def note_read(self, path: Path) -> None:
        if path in self._seen or path in self._written:
            return
        state = _state(path)
        # A younger file is the model's own scratch, perhaps from a program that it started.
        if state is None or state[0] > self._loaded:
            return
        self._seen.add(path)
        if not os.path.exists(self._note_on(path)):
            self._write_note(self._note_on(path), f"{file_digest(path)} {self._name(path)}")

    def note_written(self, path: Path) -> None:
        """A log or a counter is no data. A note that is part of the fingerprint stays, lest older calls come back."""
        if path in self._written:
            return
        if len(self._written) < MAX_FILES:
            self._written.add(path)
        if self._name(path) not in dict(self.changed):
            with contextlib.suppress(OSError):
                self._note_on(path).unlink()

    def after_call(self) -> None:
        for path, state in self._named.items():
            if path not in self._written:
                (self.note_read if _state(path) == state else self.note_written)(path)

    def at_import(self, read: Mapping[Path, str], written: Iterable[Path]) -> list[tuple[str, str]]:
        """The data in the model's folder that its import has read, with their digests. They need no note."""
        for path in written:
            self.note_written(path)
            # A cache, which the next import will read instead.
            if path.is_relative_to(self._home):
                self._write_note(self._note_on(path).with_suffix(".own"), "")
        data = []
        for path, known in read.items():
            # Whether modules and libraries' settings are read depends on what the process has imported before.
            if path.suffix == ".py" or not path.is_relative_to(self._home):
                self.note_read(path)
            elif not os.path.exists(self._note_on(path).with_suffix(".own")):
                self._named.pop(path, None)
                data.append((self._name(path), known))
        return data

    def _write_note(self, note: Path, content: str) -> None:
        with contextlib.suppress(OSError):
            self._folder.parent.mkdir(exist_ok=True)
            self._folder.mkdir(exist_ok=True)
            note.write_bytes(os.fsencode(content))

    def _name(self, path: Path) -> str:
        """Relative where it can be, so that the folder may be moved."""
        return str(path.relative_to(self._home) if path.is_relative_to(self._home) else path)

    def _note_on(self, path: Path) -> Path:
        return self._folder / digest([self._name(path)])[:16]

    def _changes(self) -> Iterator[tuple[str, str]]:
        with contextlib.suppress(OSError):
            for note in self._folder.iterdir():
                noted, _, name = os.fsdecode(note.read_bytes()).partition(" ")
                if name and (now := file_digest(self._home / name)) != noted:
                    yield name, now


def file_digest(path: Path) -> str:
    """A very large file is known by its size and time, since reading it would hold up every start."""
    state = _state(path)
    if state is None or state[1] > MAX_BUNDLE_BYTES:
        return digest([state])
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return digest([None])


def named_files(texts: Iterable[str], home: Path, *, with_computed_names: bool) -> list[Path]:
    """The files that these texts name, and those that such files name in turn, as a script does that calls another.

    `with_computed_names` takes a name such as "load_{i}.csv" for all files that fit it.
    """
    files = list(itertools.islice(_files_under(home), MAX_FILES))
    found: dict[Path, None] = {}
    waiting = list(texts)
    while waiting and len(found) < MAX_FILES:
        for word in set(_WORD.findall(waiting.pop())):
            for path in _files_for(word, home, files, with_computed_names):
                if path not in found and _may_be_data(path):
                    found[path] = None
                    waiting += _script_text(path)
    return list(found)


def _files_for(word: str, home: Path, files: list[Path], with_computed_names: bool) -> list[Path]:
    if "." not in word and "/" not in word:
        return []
    folder, _, name = word.rpartition("/")
    if with_computed_names and re.search(r"\w", pattern := _COMPUTED.sub("*", name)) and "*" in pattern:
        return [path for path in files if fnmatch.fnmatchcase(path.name, pattern)]
    # What stands before "/../data.txt" is most likely the script's own folder.
    places = [os.path.expanduser(word), word[word.find("../") :]] if "../" in word else [os.path.expanduser(word)]
    outside = [Path(os.path.normpath(home / place)) for place in places if folder]
    return [*filter(os.path.isfile, outside), *(path for path in files if path.name == name)]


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
    state = _state(path)
    if state is None or not state[1] or _OUR_FILES.fullmatch(path.name) or is_of_the_system(path):
        return False
    return not (path.suffix == ".toml" and _PROBLEM_FILE.search(_head(path)))


def _script_text(path: Path) -> list[str]:
    head = _head(path)
    is_script = head.startswith(b"#!") or path.suffix.lower() in (
        ".sh",
        ".py",
        ".pl",
        ".awk",
        ".m",
        ".jl",
        ".r",
        ".tcl",
    )
    return [head.decode(errors="replace")] if is_script else []


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(MEGABYTE)
    except OSError:
        return b""


def _state(path: Path) -> tuple[int, int] | None:
    """When a regular file was last written, and its size."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return (status.st_mtime_ns, status.st_size) if path.is_file() else None
