"""Noticing that a file has changed which a model reads, though the problem file does not list it.

The content of each file that the code names, or that its import reads, is part of the fingerprint. Two things show only
during calls, after the fingerprint was needed, and are kept as notes for the next run:

- The model writes a file itself, such as a log. From then on it counts as it was before, whatever it holds.
- The model reads a file whose name it computes. That counts once its content departs from the noted one.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import time
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from centrum._models.bundle import MAX_BUNDLE_BYTES, digest
from centrum._models.named_files import MAX_FILES, file_state, named_files, path_words

# A program's own file changes in call after call. One that the user saves during a run changes once or twice.
_CHANGES_OF_AN_OWN_FILE = 3


class DataFiles:
    """Those of one model, which `key` identifies. The notes lie in `__pycache__`, where any worker can add to them."""

    def __init__(
        self, home: Path, key: str, code: Iterable[str], known: Collection[str], with_computed_names: bool
    ) -> None:
        """`known` are the files under `home` that the fingerprint covers anyway."""
        self._home = home
        self._notes = home / "__pycache__" / f"centrum-data-{key[:16]}"
        self._words = path_words(code)
        self._known = set(known)
        self._with_computed_names = with_computed_names
        self._loaded = time.time_ns()
        self._settled: set[Path] = set()
        self._calls = 0
        self._changes: Counter[Path] = Counter()
        self._watched = {path: file_state(path) for path in self._named()}
        #: The digest of each file that is part of the fingerprint. An empty one stands for no file.
        self._counted = dict(self._departures())
        for path in self._watched:
            self._count(path)
        self._counted |= dict(self._read_notes(".own"))

    def fingerprint(self) -> str:
        return digest(sorted((name, content) for name, content in self._counted.items() if content))

    def at_import(self, read: Iterable[Path], written: Iterable[Path]) -> None:
        for path in written:
            # It may be a cache, which the next import will read instead.
            self._note_own(path)
        for path in read:
            # Whether modules and libraries' settings are read depends on what the process has imported before.
            if path.suffix == ".py" or not path.is_relative_to(self._home):
                self.note_read(path)
            else:
                self._count(path)

    def note_read(self, path: Path) -> None:
        if path in self._settled or self._name(path) in self._counted:
            return
        state = file_state(path)
        # A younger file is the model's own scratch, perhaps from a program that it started.
        if state is not None and state[0] <= self._loaded:
            self._settled.add(path)
            self._write_note(path, ".read", file_digest(path))

    def note_written(self, path: Path) -> None:
        is_named = any(word.endswith(path.name) for word in self._words)
        if is_named or self._name(path) in self._counted or os.path.exists(self._note_on(path, ".read")):
            self._note_own(path)
        elif len(self._settled) < MAX_FILES:
            self._settled.add(path)

    def after_call(self) -> None:
        """Tell the model's own files by how they change, where no event says who wrote them."""
        if not self._words:
            return
        self._calls += 1
        # Looking for new files costs a walk through the folder, so it is done ever more rarely.
        if self._calls.bit_count() == 1:
            self._watched = dict.fromkeys(self._named()) | self._watched
        for path, before in list(self._watched.items()):
            if (now := file_state(path)) != before:
                self._watched[path] = now
                self._changes[path] += 1
                if self._changes[path] == _CHANGES_OF_AN_OWN_FILE:
                    self._note_own(path)

    def _named(self) -> list[Path]:
        found = named_files(self._words, self._home, self._with_computed_names)
        return [path for path in found if self._name(path) not in self._known]

    def _count(self, path: Path) -> None:
        if self._name(path) not in self._counted:
            self._counted[self._name(path)] = file_digest(path)

    def _departures(self) -> Iterator[tuple[str, str]]:
        for name, noted in self._read_notes(".read"):
            if (now := file_digest(self._home / name)) != noted:
                yield name, now

    def _note_own(self, path: Path) -> None:
        self._write_note(path, ".own", self._counted.setdefault(self._name(path), ""))

    def _name(self, path: Path) -> str:
        """Relative where it can be, so that the folder may be moved."""
        return str(path.relative_to(self._home) if path.is_relative_to(self._home) else path)

    def _note_on(self, path: Path, suffix: str) -> Path:
        return self._notes / (digest([self._name(path)])[:16] + suffix)

    def _write_note(self, path: Path, suffix: str, content: str) -> None:
        """The first note on a file stands."""
        with contextlib.suppress(OSError):
            if not self._note_on(path, suffix).exists():
                self._notes.parent.mkdir(exist_ok=True)
                self._notes.mkdir(exist_ok=True)
                self._note_on(path, suffix).write_bytes(os.fsencode(f"{content} {self._name(path)}"))

    def _read_notes(self, suffix: str) -> Iterator[tuple[str, str]]:
        with contextlib.suppress(OSError):
            for note in self._notes.glob(f"*{suffix}"):
                content, _, name = os.fsdecode(note.read_bytes()).partition(" ")
                if name:
                    yield name, content


def file_digest(path: Path) -> str:
    """A very large file is known by its size and time, since reading it would hold up every start."""
    state = file_state(path)
    if state is None or state[1] > MAX_BUNDLE_BYTES:
        return digest([state])
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return digest([None])
