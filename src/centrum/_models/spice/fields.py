"""The fields of a card, and which of them hold values."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple

from centrum._models.spice.cards import Card

#: How many fields of a part's card come before its value: its name, its nodes, and what controls it.
_BEFORE_VALUE = {"r": 3, "c": 3, "l": 3, "v": 3, "i": 3, "k": 3, "f": 4, "h": 4, "e": 5, "g": 5}
#: The inputs of the functions of independent sources, as the ngspice manual names them.
WAVEFORMS = {
    "pulse": ("v1", "v2", "td", "tr", "tf", "pw", "per"),
    "sin": ("vo", "va", "freq", "td", "theta", "phase"),
    "sine": ("vo", "va", "freq", "td", "theta", "phase"),
    "exp": ("v1", "v2", "td1", "tau1", "td2", "tau2"),
}
SOURCE_WORDS = {*WAVEFORMS, "dc", "ac", "pwl", "sffm", "am", "trnoise", "trrandom", "distof1", "distof2"}
SOURCE_WORDS |= {"portnum", "z0", "external"}
# Each card is asked for many times. This many hold a netlist that ngspice takes seconds to simulate.
_CACHED_CARDS = 50_000


def _nested(opening: str, closing: str, depth: int) -> str:
    inner = f"|{_nested(opening, closing, depth - 1)}" if depth else ""
    return rf"\{opening}(?:[^{opening}{closing}]++{inner})*+\{closing}"


_QUOTED = rf"""{_nested("{", "}", 3)}|'[^']*+'|"[^"]*+\""""
_WORD = r"""[^\s,(){}'"]++"""
# ngspice removes the spaces around an operator.
_SPACED_OPERATOR = r"(?<=[-+*/^?:])\s++|\s++(?=[*/^?:]|[-+]\s)"
_VALUE = rf"(?:{_QUOTED}|{_nested('(', ')', 12)}|{_WORD}|{_SPACED_OPERATOR})*+"
_FIELD = re.compile(rf"([^\W\d][\w.]*+)\s*+=(?!=)\s*+({_VALUE})|(?:{_QUOTED}|{_WORD})++")


class Field(NamedTuple):
    """A word, or the value of `key = value`. `text` is in lower case, and `head` is where the key begins."""

    key: str
    text: str
    start: int
    end: int
    head: int


def fields(card: Card) -> tuple[Field, ...]:
    return _fields(card.code, card.is_param)


def positional(card: Card) -> list[Field]:
    """The fields without a key, from the card's first word on."""
    return [field for field in fields(card) if not field.key and field.text != "params:"]


def keyed(card: Card) -> dict[str, Field]:
    """Of two with one key, the last counts."""
    return {field.key: field for field in fields(card) if field.key}


def after_nodes(card: Card) -> list[Field]:
    """The positional fields of a part that can be values."""
    return positional(card)[_BEFORE_VALUE[card.keyword[0]] :] if card.keyword[0] in _BEFORE_VALUE else []


def value_fields(card: Card) -> list[Field]:
    """Every field that can be an expression. That of a B source, or of a dot card, is all the rest of it."""
    if card.keyword[0] == "b" and "=" in card.code:
        return [_rest(card, card.code.index("=") + 1)]
    if not (card.is_part or card.is_param or card.keyword in (".model", ".subckt")):
        return [_rest(card, len(card.code) - len(card.code.lstrip()) + len(card.keyword.partition("(")[0]))]
    bare = [field for field in after_nodes(card) if field.text not in SOURCE_WORDS]
    return [field for field in fields(card) if field.key or field.text[0] in "{'" or field in bare]


def _rest(card: Card, start: int) -> Field:
    end = max(start, len(card.code.rstrip()))
    return Field("", card.code[start:end].lower(), start, end, start)


@lru_cache(_CACHED_CARDS)
def _fields(code: str, is_param: bool) -> tuple[Field, ...]:
    if is_param:
        assignments = Card(code, code, "").assignments()
        return tuple(Field(key, code[start:end].lower(), start, end, start) for key, start, end in assignments)
    return tuple(
        Field(match[1].lower(), match[2].lower(), *match.span(2), match.start())
        if match[1]
        else Field("", match[0].lower(), *match.span(), match.start())
        for match in _FIELD.finditer(code)
    )
