"""A netlist's random functions, rewritten so that each draw that ngspice would make is an input.

ngspice turns a parameter that holds a random function into a macro, so it draws anew at every use. A parameter that is
only computed from such a one is worked out once, at the top level or in each instance.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from centrum._errors import InputError
from centrum._models.spice.cards import Card
from centrum._models.spice.circuit import DRAW, Circuit, Definition, model_name
from centrum._models.spice.expression import (
    PROBE_OR_NAME,
    RANDOM_FUNCTIONS,
    bare,
    call_arguments,
    names_in,
    spice_number,
)
from centrum._models.spice.fields import Field, value_fields

NORMAL, UNIFORM = "normal", "uniform"

_RANDOM_NAME = re.compile(rf"(?<![\w.])({'|'.join(RANDOM_FUNCTIONS)})(?=\s*\()", re.I)
# From a standard normal, or a number uniform in (-1, 1), as the ngspice manual defines each function.
_FORMULAS = {
    "agauss": (NORMAL, "(({0})+({1})/({2})*({draw}))"),
    "gauss": (NORMAL, "(({0})*(1+({1})/({2})*({draw})))"),
    "aunif": (UNIFORM, "(({0})+({1})*({draw}))"),
    "unif": (UNIFORM, "(({0})*(1+({1})*({draw})))"),
    "limit": (UNIFORM, "(({0})+({1})*sgn({draw}))"),
}
_MAX_NESTING = 20
_MAX_SITES = 100_000


class Site(NamedTuple):
    """One call of a random function in a card. Every instance of its subcircuit makes a draw of its own there."""

    definition: Definition
    card: Card
    key: str
    #: The random parameter that brought it there, if any.
    origin: str
    distribution: str


def random_calls(code: str, definition: Definition) -> Iterator[list[tuple[int, int]]]:
    """The spans of the arguments of each."""
    for match in _RANDOM_NAME.finditer(code):
        spans, _ = call_arguments(code, match.end())
        if len(spans) == RANDOM_FUNCTIONS[match[1].lower()] and not definition.function(match[1].lower()):
            yield spans


class Draws:
    def __init__(self, circuit: Circuit, used: set[Card]) -> None:
        self._circuit = circuit
        self._used = used
        self._macros: dict[Definition, dict[str, str]] = {}
        #: By the name that stands for the draw in the card.
        self.sites: dict[str, Site] = {}

    def rewrite(self) -> None:
        for definition in self._circuit.definitions:
            for card in filter(None, [definition.card, *definition.cards]):
                if card in self._used and self.is_random(card.code, definition):
                    for field in reversed(value_fields(card)):
                        self._rewrite_field(definition, card, field)

    def is_random(self, text: str, definition: Definition, depth: int = 0) -> bool:
        """Whether working out this text makes a draw."""
        if next(random_calls(text, definition), None):
            return True
        names = names_in(text)
        functions = (definition.function(name) for name in names) if depth < _MAX_NESTING else ()
        return not names.isdisjoint(self._macros_in(definition)) or any(
            self.is_random(function.body, definition, depth + 1) for function in functions if function
        )

    def names(self) -> dict[str, str]:
        """What each site's draw is called, apart from the path of its instance."""
        uses = {(site.definition, site.origin, _owner(site), site.key) for site in self.sites.values()}
        counts = Counter((definition, origin) for definition, origin, _, _ in uses)
        names, repeats = {}, Counter[tuple[object, str]]()
        for mark, site in self.sites.items():
            label = site.origin or site.key or "value"
            if site.origin and counts[site.definition, site.origin] == 1:
                name = site.origin
            else:
                name = f"{_owner(site)}.{label}" if _owner(site) != label else label
            # A transistor uses one bin, so its bins can share their draws.
            group = site.card if _is_private_bin(site) else site.definition
            repeats[group, name] += 1
            names[mark] = name if repeats[group, name] == 1 else f"{name}_{repeats[group, name]}"
        return names

    def _macros_in(self, definition: Definition) -> dict[str, str]:
        """The parameters that are drawn anew at each use. A plain local one of the same name does not hide them."""
        if definition not in self._macros:
            top = self._circuit.top.definition
            self._macros[definition] = macros = {} if definition is top else dict(self._macros_in(top))
            texts = [(name, field.text) for name, found in definition.parameters.items() for _, field in found]
            hot = self._with_temperature(texts)
            candidates = [(name, text) for name, text in texts if name in hot or _RANDOM_NAME.search(text)]
            while new := [entry for entry in candidates if self.is_random(entry[1], definition)]:
                macros |= dict(new)
                candidates = [entry for entry in candidates if entry not in new]
        return self._macros[definition]

    def _with_temperature(self, texts: list[tuple[str, str]]) -> set[str]:
        """ngspice makes macros of the parameters that depend on the temperature too."""
        top = self._circuit.top.definition.parameters
        texts = [*texts, *((name, found[-1][1].text) for name, found in top.items() if "temper" in found[-1][1].text)]
        hot: set[str] = set()
        new = {name for name, text in texts if "temper" in text and "temper" in names_in(text)}
        while new:
            hot |= new
            new = {name for name, text in texts if name not in hot and not hot.isdisjoint(names_in(text))}
        return hot

    def _rewrite_field(self, definition: Definition, card: Card, field: Field) -> None:
        is_definition = card.is_param or card.keyword == ".subckt"
        if is_definition and field.key in self._macros_in(definition):
            return
        if self.is_random(field.text, definition):
            is_value = field.key or (card.is_part and card.keyword[0] != "b") or card.keyword == ".model"
            text = bare(field.text) if is_value else " ".join(field.text.split())
            text = self._expanded(text, Site(definition, card, field.key, "", ""), 0)
            card.splice(field.start, field.end, f"{{{text}}}" if is_value else f" {text}")

    def _expanded(self, text: str, site: Site, depth: int) -> str:
        if depth > _MAX_NESTING or len(self.sites) > _MAX_SITES:
            raise InputError(f"{site.card.place}: its random parameters refer to each other without end; correct them")
        pieces, position = [], 0
        macros = self._macros_in(site.definition)
        while match := PROBE_OR_NAME.search(text, position):
            name, (spans, end) = match[1] or "", call_arguments(text, match.end())
            arguments = [text[start:stop] for start, stop in spans]
            function = site.definition.function(name)
            if function and spans and self.is_random(text[match.start() : end], site.definition):
                body = _substituted(bare(function.body), dict(zip(function.arguments, arguments, strict=False)))
                new = f"({self._expanded(body, site, depth + 1)})"
            elif not function and RANDOM_FUNCTIONS.get(name) == len(spans):
                new = self._draw(name, [self._expanded(argument, site, depth + 1) for argument in arguments], site)
            elif name in macros and not re.match(r"\s*=[^=]", text[match.end() :]):
                new, end = f"({self._expanded(bare(macros[name]), site._replace(origin=name), depth + 1)})", match.end()
            else:
                new, end = match[0], match.end()
            pieces += [text[position : match.start()], new]
            position = end
        return "".join([*pieces, text[position:]])

    def _draw(self, function: str, arguments: list[str], site: Site) -> str:
        if any(spice_number(argument) == 0 for argument in arguments[1:]):
            return f"({arguments[0]})"
        distribution, formula = _FORMULAS[function]
        self.sites[mark := f"{DRAW}{len(self.sites)}"] = site._replace(distribution=distribution)
        return formula.format(*arguments, draw=mark)


def _substituted(body: str, arguments: dict[str, str]) -> str:
    """A function is a macro too, so an argument is drawn as often as the body names it."""
    return PROBE_OR_NAME.sub(lambda match: f"({arguments[match[1]]})" if match[1] in arguments else match[0], body)


def _owner(site: Site) -> str:
    card = site.card
    if card.is_param or card.keyword == ".subckt":
        return site.key
    if _is_private_bin(site):
        return card.name[: len(model_name(card))]
    return card.name if card.is_part or card.keyword == ".model" else card.keyword[1:]


def _is_private_bin(site: Site) -> bool:
    if site.card.keyword != ".model" or model_name(site.card) == site.card.words[1] or not site.definition.parent:
        return False
    models = (site.definition.model_of(part) for part in site.definition.parts)
    users = sum(model[1].text == model_name(site.card) for model in models if model)
    return users == 1 and not site.definition.subcircuits
