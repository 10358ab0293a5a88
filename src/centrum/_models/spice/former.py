"""The fingerprint that release 0.1.0 gave a netlist, by which its checkpoints are recognised.

It was a digest of the `repr` of the classes below, so their names and fields, and every string here, are frozen.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from centrum._errors import InputError
from centrum._models.bundle import digest
from centrum._models.spice.cards import Card, in_order
from centrum._models.spice.circuit import Circuit
from centrum._models.spice.includes import MAIN, Files, gather
from centrum._models.spice.ltspice import from_ltspice
from centrum._models.spice.measurements import Measurements, analysis_of
from centrum._models.spice.netlist import TEMPERATURE_NAMES
from centrum._models.spice.script import Script, defined


class Gap(NamedTuple):
    key: str
    original: str


@dataclass
class Pass:
    measurements: tuple[str, ...]
    sources: tuple[str, ...]
    late: tuple[str, ...]
    fillings: dict[str, str]
    needs_run: bool


@dataclass
class Deck:
    files: dict[str, list[str | Gap]]
    passes: list[Pass]
    cleanup: list[str]
    needs_new_process: bool


class Former(NamedTuple):
    """What the fingerprint was made of. The files are read again only if an old checkpoint asks for it."""

    path: Path
    sections: list[str]
    settable: list[str]
    measurements: list[str]
    rest: list[object]

    def fingerprint(self) -> str:
        files = Files()
        try:
            decks = {section: self._deck(files, section.lower()) for section in ("", *self.sections)}
        except (InputError, KeyError):
            return ""
        return digest([decks, *self.rest])

    def _deck(self, files: Files, section: str) -> Deck:
        own = gather(self.path, files, lambda card: section if section in card.offered else card.section).cards
        by_file = {MAIN: own} | dict(_included(own))
        cards = list(dict.fromkeys(in_order(own)))
        measured = Measurements("", cards)
        global_params = {card for card in Circuit(cards).top.definition.cards if card.is_param}
        sets_temperature = any(name in self.settable for name in TEMPERATURE_NAMES)
        fillings: dict[str, str] = {}

        def pieces_of(card: Card) -> list[str | Gap]:
            if card.included:
                return [".include ", Gap(".include", ""), card.included]
            if card in global_params:
                return _with_gaps(card, {name: name for name in self.settable})
            if sets_temperature and card.keyword == ".temp":
                return [Gap(".temp card", card.text)]
            if sets_temperature and re.match(r"\.?opt|set$", card.keyword):
                return _with_gaps(card, {"temp": ".temp"})
            is_command = card.in_script and card.words
            if is_command and (stand_in := _unattended(measured.script, card, self.measurements)) != card.text:
                fillings[key := f".command {len(fillings)}"] = stand_in
                return [Gap(key, card.text)]
            return [Gap(card.keyword, from_ltspice(card)) if analysis_of(card) else from_ltspice(card)]

        lines = {name: [pieces_of(card) for card in file] for name, file in by_file.items()}
        added: list[list[str | Gap]] = []
        if sets_temperature and all(card.keyword != ".temp" for card in cards):
            added.append([Gap(".temp card", "")])
        if measured.cards and not any(card.words[:2] == [".save", "all"] for card in cards):
            added.append([".save all"])
        ends = [position for position, card in enumerate(own) if card.keyword == ".end"]
        position = ends[-1] if ends else len(own)
        lines[MAIN][position:position] = added if ends else [*added, [".end"]]
        merged = {name: _merged([piece for line in file for piece in (*line, "\n")]) for name, file in lines.items()}
        passes = list(_passes(measured, self.measurements, fillings))
        return Deck(merged, passes, measured.script.cleanup(), measured.script.needs_new_process)


def _included(cards: list[Card]) -> Iterator[tuple[str, list[Card]]]:
    for card in cards:
        if card.included:
            yield from _included(card.following)
            yield card.included, card.following


def _with_gaps(card: Card, keys: Mapping[str, str]) -> list[str | Gap]:
    pieces: list[str | Gap] = []
    text, position = card.text, 0
    for name, start, end in card.assignments():
        if card.code[end:].lstrip().startswith(","):
            comma = card.code.index(",", end)
            text = f"{text[:comma]} {text[comma + 1 :]}"
        if name in keys:
            if keys[name] == ".temp" and (word := re.match(r"[^\s{']+", card.code[start:end])):
                end = start + word.end()
            pieces += [text[position:start], Gap(keys[name], text[start:end])]
            position = end
    return [*pieces, text[position:]]


def _merged(pieces: list[str | Gap]) -> list[str | Gap]:
    runs = [(is_text, list(group)) for is_text, group in groupby(pieces, lambda piece: isinstance(piece, str))]
    return [piece for is_text, run in runs for piece in (["".join(map(str, run))] if is_text else run)]


def _unattended(script: Script, card: Card, wanted: Collection[str]) -> str:
    if script.is_needless(card):
        return "*"
    names = [name for name in defined(card) if name in wanted]
    printed = [f"{'*#' * card.text.startswith('*#')}print {name}" for name in names]
    if card.keyword == "print":
        return "\n".join(printed) or "*"
    if card.keyword == "echo" and names:
        return card.text.partition(" >")[0]
    return "\n".join([card.text, *printed]) if card.keyword == "let" else card.text


def _passes(measured: Measurements, wanted: Sequence[str], fillings: dict[str, str]) -> Iterator[Pass]:
    by_analysis: dict[str, list[str]] = {}
    for name in wanted:
        analysis = "" if name in measured.script.definitions else measured.pass_of(measured.cards[name].words[1])
        by_analysis.setdefault(analysis, []).append(name)
    for analysis, names in by_analysis.items():
        others = {f".{other}": "*" for other in sorted(measured.analyses) if analysis and other != analysis}
        sources = sorted({source for name in names for source in measured.sources_of(name)})
        late = tuple(filter(measured.starts_late, sources))
        needs_run = bool(analysis) and not measured.script.runs(analysis)
        yield Pass(tuple(names), tuple(sources), late, fillings | others, needs_run)
