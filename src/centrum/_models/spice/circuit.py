"""The hierarchy of a netlist: its subcircuits, their instances, and what a name means in each."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Iterator, Mapping
from functools import cached_property, lru_cache
from typing import NamedTuple

from centrum._models.spice.cards import Card
from centrum._models.spice.expression import (
    RANDOM_FUNCTIONS,
    UNKNOWN,
    Term,
    Tree,
    an_input,
    combine,
    inputs_of,
    names_in,
    parse,
    unknown,
)
from centrum._models.spice.fields import Field, keyed, positional, value_fields

#: Names that stand in a card's text for a value that each call fills in, and for a draw that each instance makes.
GAP, DRAW = "centrum_gap_", "centrum_draw_"
# Beyond these, following every instance would take minutes, or for ever in a subcircuit that calls itself.
_MAX_INSTANCES = 20_000
_MAX_DEPTH = 30
_FUNCTION = re.compile(r"\s*\.(?:func|para)\w*\s+(\w+)\s*\(([\w\s,]*)\)\s*=?(.*)", re.S)


class Function(NamedTuple):
    arguments: tuple[str, ...]
    body: str


def function_of(card: Card) -> tuple[str, Function] | None:
    """What a `.func` card defines, or a `.param` card with arguments."""
    if not card.keyword.startswith((".func", ".para")) or not (match := _FUNCTION.match(card.code.lower())):
        return None
    return match[1], Function(tuple(re.findall(r"\w+", match[2])), match[3].strip())


def model_name(card: Card) -> str:
    """The name by which parts use a model. The bins nch.1 and nch.2 are both nch."""
    return re.sub(r"\.\d+$", "", card.words[1]) if len(card.words) > 1 else ""


class Definition:
    """A subcircuit, or the top level."""

    def __init__(self, card: Card | None = None, parent: Definition | None = None) -> None:
        self.card = card
        self.parent = parent
        #: Its own cards, without those of the subcircuits that it defines.
        self.cards: list[Card] = []
        self.conditional: set[Card] = set()
        self.subcircuits: dict[str, Definition] = {}
        self.models: dict[str, list[Card]] = {}
        self.functions: dict[str, Function] = {}

    @cached_property
    def parameters(self) -> dict[str, list[tuple[Card, Field]]]:
        """Every assignment to each name. Those of a subcircuit are defaults, wherever they stand in it."""
        found: dict[str, list[tuple[Card, Field]]] = {}
        for card in [*filter(None, [self.card]), *(card for card in self.cards if card.is_param)]:
            for field in value_fields(card):
                if field.key:
                    found.setdefault(field.key, []).append((card, field))
        return found

    @cached_property
    def parts(self) -> list[Card]:
        return [card for card in self.cards if card.is_part]

    @cached_property
    def named(self) -> dict[str, list[Card]]:
        """The parts and the models by their names. A bin has its model's name as well as its own."""
        found: dict[str, list[Card]] = {}
        for card in self.cards:
            if card.is_part or card.keyword == ".model":
                for name in {card.name.lower(), card.keyword if card.is_part else model_name(card)}:
                    found.setdefault(name, []).append(card)
        return found

    def outwards(self) -> Iterator[Definition]:
        yield self
        if self.parent:
            yield from self.parent.outwards()

    def called_by(self, card: Card) -> Definition | None:
        if card.keyword[0] != "x" or not (words := positional(card)):
            return None
        name = words[-1].text
        return next((scope.subcircuits[name] for scope in self.outwards() if name in scope.subcircuits), None)

    def model_of(self, card: Card) -> tuple[Definition, Field] | None:
        """The scope that defines a part's model, and the field that names it."""
        fields = [] if card.keyword[0] in "xviefghb" else positional(card)[3 - (card.keyword[0] == "a") :]
        found = ((scope, field) for field in fields[::-1] for scope in self.outwards() if field.text in scope.models)
        return next(found, None)

    def function(self, name: str) -> Function | None:
        return next((scope.functions[name] for scope in self.outwards() if name in scope.functions), None)


class Circuit:
    """A view of the cards as they are now. After changing them, make a new one."""

    def __init__(self, cards: Iterable[Card], altered: Iterable[str] = ()) -> None:
        """`altered` are the parameters that a script changes."""
        self.altered = set(altered)
        scope = top = Definition()
        conditions = 0
        for card in (card for card in cards if not card.in_script):
            conditions += bool(re.match(r"\.if\b", card.keyword)) - (card.keyword == ".endif")
            if card.keyword == ".subckt" and len(card.words) > 1:
                inner = Definition(card, scope)
                scope.subcircuits.setdefault(card.words[1], inner)
                scope = inner
            elif card.keyword == ".ends":
                scope = scope.parent or top
            elif function := function_of(card):
                scope.functions[function[0]] = function[1]
            else:
                scope.cards.append(card)
                if conditions > 0:
                    scope.conditional.add(card)
                if card.keyword == ".model":
                    scope.models.setdefault(model_name(card), []).append(card)
        self.top = Instance(self, top)

    @cached_property
    def instances(self) -> list[Instance]:
        """The top level first, and each instance after its parent."""
        found = [self.top]
        for instance in found:
            if len(found) > _MAX_INSTANCES:
                break
            found += instance.children
        return found

    @property
    def is_whole(self) -> bool:
        """Whether `instances` holds them all."""
        return len(self.instances) <= _MAX_INSTANCES

    @cached_property
    def definitions(self) -> dict[Definition, list[Instance]]:
        """Those that are used, with their instances."""
        found: dict[Definition, list[Instance]] = {}
        for instance in self.instances:
            found.setdefault(instance.definition, []).append(instance)
        return found


class Instance:
    def __init__(
        self, circuit: Circuit, definition: Definition, parent: Instance | None = None, card: Card | None = None
    ) -> None:
        self.circuit = circuit
        self.definition = definition
        self.parent = parent
        self.card = card
        #: The names of the X cards that lead here.
        self.path: tuple[str, ...] = (*parent.path, card.name) if parent and card else ()
        self._given = keyed(card) if card else {}
        self._values: dict[str, Term] = {}
        self._open: set[str] = set()
        self._model_inputs: dict[str, frozenset[Hashable]] = {}

    @cached_property
    def children(self) -> list[Instance]:
        calls = ((card, self.definition.called_by(card)) for card in self.definition.parts)
        is_deep = len(self.path) >= _MAX_DEPTH
        return [Instance(self.circuit, called, self, card) for card, called in calls if called and not is_deep]

    def child(self, card: Card) -> Instance | None:
        return self._children_by_card.get(card)

    @cached_property
    def _children_by_card(self) -> dict[Card | None, Instance]:
        return {child.card: child for child in self.children}

    def named(self, *names: str) -> str:
        return ".".join([*self.path, *names])

    def term(self, text: str) -> Term:
        try:
            return self._fold(parse(text), {})
        except RecursionError:
            self._open.clear()
            return unknown(self.value(name) for name in names_in(text))

    def value(self, name: str) -> Term:
        """As in ngspice, a name that a subcircuit lacks is sought in the instances around it."""
        if name.startswith((GAP, DRAW)):
            return an_input(name if name.startswith(GAP) else (name, self.path))
        if name not in self.definition.parameters or name in self._open:
            return self.parent.value(name) if self.parent else UNKNOWN
        if name not in self._values:
            self._open.add(name)
            self._values[name] = self._own_value(name)
            self._open.discard(name)
        return self._values[name]

    def inputs_of(self, card: Card) -> frozenset[Hashable]:
        """What a card's values and its model depend on. A subcircuit's arguments count where they are used."""
        if card.is_param or card.keyword == ".model":
            return frozenset()
        called = self.definition.called_by(card)
        fields = [field for field in value_fields(card) if not (called and field.key in called.parameters)]
        inputs = self._inputs_in(field.text for field in fields)
        if card.is_part and (model := self.definition.model_of(card)):
            inputs |= self.instance_of(model[0]).inputs_of_model(model[1].text)
        return inputs

    def instance_of(self, definition: Definition) -> Instance:
        """This instance or the nearest around it that has this definition."""
        return self if self.definition is definition or not self.parent else self.parent.instance_of(definition)

    def inputs_of_model(self, name: str) -> frozenset[Hashable]:
        if name not in self._model_inputs:
            texts = {text for card in self.definition.models.get(name, ()) for text in _formulas(card, card.code)}
            self._model_inputs[name] = self._inputs_in(texts)
        return self._model_inputs[name]

    def _inputs_in(self, texts: Iterable[str]) -> frozenset[Hashable]:
        def may_have_inputs(name: str) -> bool:
            return bool(inputs_of(self.value(name)) or self.definition.function(name))

        return unknown(self.term(text) for text in texts if any(map(may_have_inputs, names_in(text)))).inputs

    def _own_value(self, name: str) -> Term:
        if name in self._given and self.parent:
            text = self._given[name].text
            outside = self.parent.term(text)
            if (names_in(text) - {name}).isdisjoint(self.definition.parameters):
                return outside
            # ngspice works out the arguments inside the subcircuit, one by one: ad={w*0.3} can see the new w.
            inside = self.term(text)
            return inside if outside is UNKNOWN or inside == outside else unknown([inside, outside])
        assignments = self.definition.parameters[name]
        if name in self.circuit.altered or any(card in self.definition.conditional for card, _ in assignments):
            return unknown(self.term(field.text) for _, field in assignments)
        return self.term(assignments[-1][1].text)

    def _fold(self, tree: Tree, arguments: Mapping[str, Term]) -> Term:
        if isinstance(tree, float):
            return tree
        if isinstance(tree, str):
            return arguments[tree] if tree in arguments else self.value(tree)
        operation, terms = tree[0], tuple(self._fold(branch, arguments) for branch in tree[1:])
        if function := self.definition.function(operation):
            return self._fold(parse(function.body), dict(zip(function.arguments, terms, strict=False)))
        if RANDOM_FUNCTIONS.get(operation) == len(terms):
            return combine("nominal", terms)
        return combine(operation, terms)


@lru_cache(8192)
def _formulas(card: Card, _code: str) -> list[str]:
    """The values of a model that are more than numbers. Every instance asks for them."""
    return [field.text for field in value_fields(card) if names_in(field.text)]
