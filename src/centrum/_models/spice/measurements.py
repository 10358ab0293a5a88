"""What a netlist measures, in its `.meas` cards and in its script."""

from __future__ import annotations

import re

from centrum._errors import InputError
from centrum._models.spice.cards import Card
from centrum._models.spice.expression import spice_number
from centrum._models.spice.script import ANALYSES, Script, identifiers
from centrum._models.spice.scripted import HELPER
from centrum._text import suggestion

_MEASURABLE = ("ac", "dc", "tran", "sp")


def analysis_of(card: Card) -> str:
    """The analysis that a dot card asks for, or nothing."""
    return card.keyword[1:] if card.keyword[:1] == "." and card.keyword[1:] in ANALYSES else ""


def _is_whole(name: str) -> bool:
    """Neither our own helper, nor a scrap of a printed expression that has spaces in it."""
    return bool(re.search(r"\w", name)) and name.count("(") == name.count(")") and not name.startswith(HELPER)


class Measurements:
    """All names are in lower case."""

    def __init__(self, netlist: str, cards: list[Card]) -> None:
        self._netlist = netlist
        self.script = Script(cards)
        self.cards = {card.words[2]: card for card in cards if card.keyword.startswith(".meas") and len(card.words) > 2}
        #: Those that dot cards ask for.
        self.analyses = set(filter(None, map(analysis_of, cards)))
        self._windowed = [card for card in cards if card.keyword.lstrip(".").startswith("meas")]

    def spellings(self) -> dict[str, str]:
        """Every measurement that a call can give, and how the netlist spells it."""
        cards = {name: card for name, card in self.cards.items() if not self._obstacle(name)}
        cards |= {
            name: defining[0]
            for name, defining in self.script.defining.items()
            if name not in cards and _is_whole(name)
        }
        found = {name: re.search(rf"(?<!\w){re.escape(name)}(?!\w)", card.code, re.I) for name, card in cards.items()}
        return {name: match[0] if match else name for name, match in found.items()}

    def is_scripted(self, name: str) -> bool:
        """Whether the script gives the value. To print that of a card adds nothing."""
        defining = self.script.defining.get(name, [])
        is_computed = any(card.keyword not in ("print", "echo") for card in defining)
        return bool(defining) and (is_computed or name not in self.cards or bool(self._obstacle(name)))

    def require(self, name: str) -> None:
        key = name.lower()
        if key in self.script.definitions and _is_whole(key):
            return
        if key not in self.cards:
            untyped = [card for card in self.cards.values() if card.words[1] == key]
            known = [*self.cards, *self.script.definitions]
            remedy = suggestion(name, known) if known else "add one, or print that value by name in a .control block"
            if untyped:
                remedy = f"{untyped[0].place} lacks the analysis; write .meas tran {name} ... (or ac, dc)"
            raise InputError(f"{self._netlist} has no .meas {name}; {remedy}")
        if obstacle := self._obstacle(key):
            raise InputError(f"{self.cards[key].place}: {obstacle}")

    def sources_of(self, name: str) -> set[str]:
        """The measurement and those that it is computed from."""
        definitions = self.script.definitions
        sources, waiting = set(), [name]
        while waiting:
            sources.add(current := waiting.pop())
            used = definitions.get(current, set())
            if current in self.cards:
                used = used | identifiers(self.cards[current].code)
            waiting += [other for other in used - sources if other in self.cards or other in definitions]
        return sources

    def starts_late(self, name: str) -> bool:
        """Whether the measurement's window begins after 0."""
        cards = (card for card in self._windowed if card.words[2:3] == [name])
        starts = (start for card in cards for start in re.findall(r"\bfrom[\s=]+(\S+)", card.code.lower()))
        return any((spice_number(start) or 0) > 0 for start in starts)

    def pass_of(self, analysis: str) -> str:
        """The analysis whose card must stand alone to measure this one, or "" if the script sees to it."""
        is_automatic = analysis in self.script.keywords or (self.analyses == {analysis} and self.script.runs(analysis))
        return "" if is_automatic else analysis

    def _obstacle(self, name: str) -> str:
        analysis = self.cards[name].words[1]
        if analysis not in _MEASURABLE:
            return f"ngspice has no .meas {analysis}; compute it in a .control block, as let {name} = ..."
        if analysis not in self.analyses and analysis not in self.script.keywords:
            return f"the netlist runs no {analysis} analysis; add a .{analysis} card"
        return ""
