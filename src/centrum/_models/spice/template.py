"""A netlist's files as text with gaps, which each call fills."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import groupby
from typing import NamedTuple

from centrum._models.spice.cards import Card
from centrum._models.spice.circuit import GAP
from centrum._models.spice.includes import MAIN

#: The key of a gap that is no input. No input's key starts with a dot.
INCLUDE_FOLDER = ".include"

_MARK = re.compile(rf"({GAP}\d+)")


class Gap(NamedTuple):
    key: str
    #: What it reads without a filling.
    original: str


class Switch(NamedTuple):
    """Lines that are left out if the fillings have this key."""

    key: str
    pieces: tuple[str | Gap, ...]


Piece = str | Gap | Switch
Template = dict[str, list[Piece]]


class Gaps(dict[str, Gap]):
    """The gaps by the marks that stand for them in the cards. To an expression, a mark is a name."""

    def mark(self, key: str, original: str) -> str:
        self[mark := f"{GAP}{len(self)}"] = Gap(key, self.restored(original))
        return mark

    def restored(self, text: str) -> str:
        return _MARK.sub(lambda mark: self[mark[0]].original, text)

    def pieces(self, text: str) -> tuple[str | Gap, ...]:
        return tuple(self.get(piece, piece) for piece in _MARK.split(text))


def filled(pieces: Iterable[Piece], fillings: Mapping[str, str]) -> str:
    def text_of(piece: Piece) -> str:
        if isinstance(piece, Switch):
            return "" if piece.key in fillings else filled(piece.pieces, fillings)
        return piece if isinstance(piece, str) else fillings.get(*piece)

    return "".join(map(text_of, pieces))


def make_template(
    own_cards: list[Card],
    gaps: Gaps,
    closing: list[str],
    is_kept: Callable[[Card], bool] = lambda _: True,
    switches: Mapping[Card, str] | None = None,
) -> Template:
    """The files by name. `closing` are lines to put before `.end`. An include of which nothing is kept is left out."""
    template: Template = {}
    versions: Counter[str] = Counter()

    def pieces_of(cards: list[Card]) -> Iterator[Piece]:
        for card in cards:
            if card.included:
                yield from include(card)
                continue
            if is_kept(card):
                line = gaps.pieces(card.text + "\n")
                yield from [Switch(switches[card], line)] if switches and card in switches else line
            yield from pieces_of(card.following)

    def include(card: Card) -> Iterator[Piece]:
        if pieces := _merged(pieces_of(card.following)):
            # A file that is included twice may have been changed in only one of the places.
            name = card.included
            if template.setdefault(name, pieces) != pieces:
                versions[name] += 1
                template[name := f"{versions[name]}_{name}"] = pieces
            yield from (".include ", Gap(INCLUDE_FOLDER, ""), f"{name}\n")

    ends = [position for position, card in enumerate(own_cards) if card.keyword == ".end"]
    end = ends[-1] if ends else len(own_cards)
    added = gaps.pieces("".join(f"{line}\n" for line in [*closing, *[".end"] * (not ends)]))
    template[MAIN] = _merged([*pieces_of(own_cards[:end]), *added, *pieces_of(own_cards[end:])])
    return template


def _merged(pieces: Iterable[Piece]) -> list[Piece]:
    runs = [(is_text, list(group)) for is_text, group in groupby(pieces, lambda piece: isinstance(piece, str))]
    return [piece for is_text, run in runs for piece in (["".join(map(str, run))] if is_text else run)]
