"""Open a gap in the cards for each value that a call sets."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

from centrum._errors import InputError
from centrum._models.spice.cards import Card
from centrum._models.spice.expression import bare, spice_number
from centrum._models.spice.fields import fields, keyed
from centrum._models.spice.names import Names, Slot
from centrum._models.spice.netlist import TEMPERATURE_NAMES, Netlist
from centrum._models.spice.routes import Routes, is_only
from centrum._models.spice.template import Gaps

TEMPERATURE = ".temp"
TEMPERATURE_CARD = ".temp card"


class Settings:
    """The gaps of one netlist. Their keys are the names in lower case."""

    def __init__(self, netlist: Netlist, names: Names, settable: Iterable[str]) -> None:
        self.gaps = Gaps()
        self.routes = Routes(netlist.usage.names)
        self.slots = {name: names.slots(name) for name in settable}
        #: The expressions that the gaps have replaced.
        self.replaced = {name: [slot.field.text for slot in slots if slot.field] for name, slots in self.slots.items()}
        #: Names for which the netlist has no value at all, so that every call must give one.
        self.added: set[str] = set()
        #: Cards to put before `.end`.
        self.closing: list[str] = []
        self._shared: dict[tuple[Card, str], tuple[str, str]] = {}
        self._require_distinct()
        own_values = {slot: slot.value for slots in self.slots.values() for slot in slots}
        for name, slots in self.slots.items():
            for slot in slots:
                self._open(name, slot, own_values[slot])
        if any(name in self.slots for name in TEMPERATURE_NAMES):
            self._open_temperature(netlist.cards)
        for card in names.circuit.top.definition.cards:
            if card.is_param and card in netlist.usage.cards:
                _drop_commas(card)

    def _require_distinct(self) -> None:
        owners: dict[Slot, str] = {}
        for name, slots in self.slots.items():
            for slot in slots:
                if owners.setdefault(slot, name) != name:
                    raise InputError(f"{name} and {owners[slot]} are the same value; give it once")

    def _open(self, name: str, slot: Slot, own_value: float) -> None:
        field, card = slot.field, slot.card
        own = "" if math.isnan(own_value) else repr(own_value)
        if field and is_only(slot.instance):
            card.splice(field.start, field.end, self.gaps.mark(name, card.text[field.start : field.end]))
            return
        if not own:
            self.added.add(name)
        mark = self.gaps.mark(name, own)
        if is_only(slot.instance):
            card.append(f"{slot.key}={mark}")
            return
        if (card, slot.key) not in self._shared:
            self._shared[card, slot.key] = self._share(name, slot)
        parameter, switch = self._shared[card, slot.key]
        self.routes.hand_over(slot.instance, parameter, mark)
        if switch:
            self.routes.hand_over(slot.instance, switch, "0")

    def _share(self, name: str, slot: Slot) -> tuple[str, str]:
        """Make a value in a subcircuit its parameter. An expression stays, behind a switch for each instance."""
        card, definition = slot.card, slot.instance.definition
        if not slot.field:
            called = definition.called_by(card)
            if not called or slot.key not in called.parameters:
                raise InputError(
                    f"{card.place} does not give {slot.key}, which {name} needs; write its usual value there"
                )
            card.append(f"{slot.key}={{{bare(called.parameters[slot.key][-1][1].text)}}}")
        field = slot.field
        assert field
        written = bare(card.code[field.start : field.end])
        wish = f"{card.name}_{slot.key or 'value'}".lstrip("0123456789")
        if (number := spice_number(written)) is not None:
            default = repr(number) if "mil" in field.text else written
            parameter, switch = self.routes.declare(slot.instance, wish, default), ""
            formula = parameter
        else:
            parameter = self.routes.declare(slot.instance, wish, "0")
            switch = self.routes.declare(slot.instance, f"{wish}_as_written", "1")
            formula = f"{parameter}+{switch}*({written})"
        is_inside = re.search(r"(gauss|unif|limit)\s*\($", card.code[: field.start], re.I)
        card.splice(field.start, field.end, formula if is_inside else f"{{{formula}}}")
        return parameter, switch

    def _open_temperature(self, cards: list[Card]) -> None:
        for card in cards:
            if card.keyword == ".temp":
                card.text = self.gaps.mark(TEMPERATURE_CARD, card.text)
                card.code = card.words[0].ljust(len(card.text))
            elif re.match(r"\.?opt|set$", card.keyword) and (field := keyed(card).get("temp")):
                card.splice(field.start, field.end, self.gaps.mark(TEMPERATURE, card.text[field.start : field.end]))
        if all(card.keyword != ".temp" for card in cards):
            self.closing.append(self.gaps.mark(TEMPERATURE_CARD, ""))


def _drop_commas(card: Card) -> None:
    """ngspice can loop for ever on commas between assignments."""
    for field in fields(card) if "," in card.code else ():
        if comma := re.compile(r"\s*,").match(card.code, field.end):
            card.splice(comma.end() - 1, comma.end(), " ")
