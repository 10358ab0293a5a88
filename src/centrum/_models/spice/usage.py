"""What a netlist uses of its libraries. ngspice takes seconds to read a whole PDK."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from centrum._models.spice.cards import Card
from centrum._models.spice.circuit import function_of, model_name
from centrum._models.spice.expression import NAME
from centrum._models.spice.fields import fields

#: ngspice joins a digital part, whose name begins with one of these letters, to the others by bridges that read these.
CODE_MODELS, BRIDGE_PARAMETERS = "au", ("vcc", "family")

_WORD = re.compile(r"""[^\s(){}\[\]=,:@'"]+""")


@dataclass
class _Item:
    """Cards, or one assignment, needed if any needed text mentions the name. Without a name they always are."""

    name: str
    text: str
    cards: list[Card] = field(default_factory=list)
    inner: list[_Item] = field(default_factory=list)


class Usage:
    """It goes by names alone, without their scopes, and so keeps too much rather than too little."""

    def __init__(self, cards: Iterable[Card]) -> None:
        self.cards: set[Card] = set()
        self.names: set[str] = {""}
        #: The `.param` cards outside of subcircuits.
        self._global: set[Card] = set()
        waiting: dict[str, list[_Item]] = {}
        needed = self._items(cards)
        while needed:
            item = needed.pop()
            if item.name not in self.names:
                waiting.setdefault(item.name, []).append(item)
                continue
            self.cards.update(item.cards)
            text = item.text.lower()
            if any(card.is_part and card.keyword[0] in CODE_MODELS for card in item.cards):
                text += f" {' '.join(BRIDGE_PARAMETERS)}"
            new = {*_WORD.findall(text), *NAME.findall(text)} - self.names
            self.names |= new
            needed += [*item.inner, *(other for name in new for other in waiting.pop(name, ()))]

    def drop_unused_assignments(self) -> None:
        for card in self._global & self.cards:
            used = [field for field in fields(card) if field.key in self.names]
            if len(used) < len(fields(card)):
                assignments = (f"{field.key}={' '.join(card.code[field.start : field.end].split())}" for field in used)
                card.splice(0, len(card.text), " ".join([".param", *assignments]))

    def _items(self, cards: Iterable[Card]) -> list[_Item]:
        nesting = [_Item("", "")]
        for card in cards:
            items = nesting[-1].inner
            if card.in_script:
                items.append(_Item("", card.code, [card]))
            elif card.keyword == ".subckt" and len(card.words) > 1:
                nesting.append(_Item(_if_findable(card.words[1]), card.code, [card]))
                items.append(nesting[-1])
            elif card.keyword == ".ends" and len(nesting) > 1:
                nesting.pop().cards.append(card)
            elif card.keyword == ".model":
                items.append(_Item(_if_findable(model_name(card)), card.code, [card]))
                # A part may also name one bin.
                items += [_Item(name, card.code, [card]) for name in card.words[1:2] if name != model_name(card)]
            elif function := function_of(card):
                is_alone = "=" not in re.sub(r"[<>=!]=", "", function[1].body)
                items.append(_Item(function[0] if is_alone else "", card.code, [card]))
            elif card.is_param and len(nesting) == 1 and fields(card) and not re.search(r"\)\s*=[^=]", card.code):
                self._global.add(card)
                items += [_Item(field.key, field.text, [card]) for field in fields(card)]
            else:
                # In PSpice's dialect $G_DPWR is a node, and no comment.
                items.append(_Item("", card.text if "$" in card.text else card.code, [card]))
        # A subcircuit without its .ends holds the rest of the netlist. It is for ngspice to say so.
        for item in nesting:
            item.name = ""
        return nesting[:1]


def _if_findable(name: str) -> str:
    return name if _WORD.fullmatch(name) else ""
