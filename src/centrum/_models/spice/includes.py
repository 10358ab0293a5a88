"""Gather a netlist and everything that it includes into one tree of cards."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from centrum._errors import InputError
from centrum._models.spice.cards import Card, split_cards
from centrum._text import MEGABYTE, read_text, suggestion

MAX_NETLIST_BYTES = 128 * MEGABYTE
MAX_CARDS = 5_000_000
MAX_DEPTH = 50
MAIN = "netlist.cir"

_ARGUMENT = re.compile(r""""([^"]*)"|'([^']*)'|([^\s;]+)|;.*""")
# Editors name these in every netlist, used or not. They define models and functions, and nothing else.
_EDITORS_OWN = re.compile(
    r"(^|[\\/])(standard\.(dio|bjt|mos|jft|res|cap|ind|bead)|ngspice_mathfunc\.inc|nom\.lib)$", re.I
)


class LibCard(NamedTuple):
    """A `.lib FILE SECTION` card that lies in no section itself, so that a corner may change it."""

    place: str
    path: Path
    section: str
    offered: tuple[str, ...]


class Gathered(NamedTuple):
    #: The netlist's own cards, from its title on. The others follow from its include cards.
    cards: list[Card]
    lib_cards: list[LibCard]
    #: An editor's own libraries that are not on this machine, with the places of their cards.
    absent: dict[str, str]
    #: Includes that were not where their cards say.
    relocated: list[str]


class Files:
    """Reads each file once, however many corners name it."""

    def __init__(self) -> None:
        self._sections: dict[Path, dict[str, list[Card]]] = {}
        self._size = 0

    def sections(self, path: Path) -> dict[str, list[Card]]:
        if path not in self._sections:
            text = read_text(path, MAX_NETLIST_BYTES)
            self._size += len(text)
            if self._size > MAX_NETLIST_BYTES:
                raise InputError(f"the includes exceed {MAX_NETLIST_BYTES // MEGABYTE} MB; include only what is used")
            self._sections[path] = _by_section(split_cards(text, path.name))
        return self._sections[path]


def gather(path: Path, files: Files, choose: Callable[[LibCard], str] = lambda card: card.section) -> Gathered:
    """The cards are the caller's to change. `choose` gives the section to read for a `.lib` card."""
    text = read_text(path, MAX_NETLIST_BYTES)
    if not text.strip():
        raise InputError(f"{path.name} is empty; give a netlist")
    if re.match(r"Version 4.*\nSHEET |\(kicad_sch|v \{xschem|<Qucs", text):
        raise InputError(f"{path.name} is a schematic; export its SPICE netlist and name that")
    blank_lines = text[: len(text) - len(text.lstrip())].count("\n")
    title, _, body = text.lstrip().partition("\n")
    if title.startswith(".") and not title.lower().startswith(".title"):
        title, body, blank_lines = f"* {path.stem}", text.lstrip(), blank_lines - 1
    gatherer = _Gatherer(path, files, choose)
    own = _by_section(split_cards(body, path.name, blank_lines + 2))[""]
    gatherer.found.cards.append(Card(title, " " * len(title), f"{path.name}, title"))
    gatherer.found.cards.extend(gatherer.resolve(own, path, (path.resolve(), ""), in_library=False))
    return gatherer.found


class _Gatherer:
    def __init__(self, main: Path, files: Files, choose: Callable[[LibCard], str]) -> None:
        self.found = Gathered([], [], {}, [])
        self._main = main
        self._files = files
        self._choose = choose
        self._names: dict[tuple[Path, str], str] = {}
        self._open: list[tuple[Path, str]] = []
        self._count = 0

    def resolve(self, cards: list[Card], path: Path, identity: tuple[Path, str], in_library: bool) -> list[Card]:
        """Copies of the cards, in which each include is followed by what it includes."""
        self._count += len(cards)
        if self._count > MAX_CARDS:
            raise InputError(f"the includes add up to over {MAX_CARDS:,} cards; include only what is used")
        self._open.append(identity)
        copies = [replace(card, following=[], in_library=in_library) for card in cards]
        for card in filter(_is_include, copies):
            self._follow(card, path)
        self._open.pop()
        return copies

    def _follow(self, card: Card, parent: Path) -> None:
        path, section = self._target(card, parent)
        if path is None:
            card.comment_out()
            return
        if section and not any(open_section for _, open_section in self._open):
            lib_card = LibCard(card.place, path, section, tuple(filter(None, self._files.sections(path))))
            self.found.lib_cards.append(lib_card)
            section = self._choose(lib_card)
        identity = (path.resolve(), section)
        if identity in self._open or len(self._open) > MAX_DEPTH:
            raise InputError(f"{card.place}: {path.name} includes itself, or nests too deeply; remove this card")
        stem = re.sub(r"[^a-z0-9]+", "_", f"{path.stem} {section}".strip().lower())[:60]
        card.included = self._names.setdefault(identity, f"{stem}_{len(self._names) + 1}.inc")
        cards, home = self._content(card, path, section)
        card.following = self.resolve(cards, home, identity, card.in_library or card.keyword == ".lib")

    def _content(self, card: Card, path: Path, section: str) -> tuple[list[Card], Path]:
        """A section may be defined in the library, or in a file that the library includes."""
        sections = self._files.sections(path)
        if section in sections:
            return sections[section], path
        for inner in filter(_is_include, sections[""]):
            home, _ = self._target(inner, path)
            if home and section in self._files.sections(home):
                return self._files.sections(home)[section], home
        raise InputError(
            f"{card.place}: {path.name} has no section {section!r}; {suggestion(section, filter(None, sections))}"
        )

    def _target(self, card: Card, parent: Path) -> tuple[Path | None, str]:
        """The file and the section. There is no file for an editor's own library that is absent."""
        # Read from the text: to the comment rules, a path may look like a comment.
        line = re.sub(r"\n\s*\+|\s(\$|//)\s.*", " ", card.text)
        arguments = [word for word in map("".join, _ARGUMENT.findall(line)) if word][1:]
        if not arguments:
            raise InputError(f"{card.place}: {card.keyword} names no file; add one")
        first = (arguments[0], arguments[1].lower() if card.keyword == ".lib" and len(arguments) > 1 else "")
        attempts = dict([first, (" ".join(arguments), "")])
        folders = (parent.parent, self._main.parent)
        for written, section in attempts.items():
            for folder in folders:
                if found := locate(written, folder):
                    return found, section
        for written, section in attempts.items():
            for tail, folder in ((tail, folder) for tail in _tails(written) for folder in folders):
                if (found := locate(tail, folder)) and found != parent:
                    self.found.relocated.append(f"{card.place}: {written} is not here, so {tail} is read in its place")
                    return found, section
        for written in filter(_EDITORS_OWN.search, attempts):
            self.found.absent[PureWindowsPath(written).name] = card.place
            return None, ""
        raise InputError(f"{card.place}: cannot find {arguments[0]}; give its path relative to {parent.name}")


def locate(written: str, folder: Path) -> Path | None:
    """The file that a netlist means, also with the backslashes and the loose letter case of Windows."""
    path = folder
    for part in Path(os.path.expanduser(os.path.expandvars(written.replace("\\", "/")))).parts:
        if not os.path.exists(path / part) and os.access(path, os.R_OK) and os.path.isdir(path):
            part = next((name for name in sorted(os.listdir(path)) if name.lower() == part.lower()), part)
        path /= part
    return path if os.path.isfile(path) else None


def _tails(written: str) -> list[str]:
    """Where a file that has an absolute path on another machine would lie if it came with the netlist."""
    path = PureWindowsPath(written)
    is_absolute = path.root or written.startswith(("~", "$", "%"))
    return ["/".join(path.parts[first:]) for first in range(1, len(path.parts))] if is_absolute else []


def _is_include(card: Card) -> bool:
    return card.keyword.startswith(".inc") or card.keyword == ".lib"


def _by_section(cards: list[Card]) -> dict[str, list[Card]]:
    """The body of each `.lib NAME ... .endl`, and under "" the cards outside of all."""
    sections: dict[str, list[Card]] = {"": []}
    current, opening = sections[""], None
    for card in cards:
        if card.keyword == ".endl" and opening is not None:
            sections.setdefault(current[opening].words[1].strip("'\""), current[opening + 1 :])
            del current[opening:]
            opening = None
        else:
            if card.keyword == ".lib" and len(card.words) == 2 and (opening is None or "." not in card.words[1]):
                opening = len(current)
            current.append(card)
    return sections
