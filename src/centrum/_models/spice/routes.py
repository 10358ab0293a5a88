"""Hand a value to one instance of a subcircuit, through new parameters of the subcircuits around it."""

from __future__ import annotations

import re
from collections.abc import Collection

from centrum._models.spice.cards import Card
from centrum._models.spice.circuit import Definition, Instance


class Routes:
    def __init__(self, taken: Collection[str]) -> None:
        """`taken` are the names that the netlist uses already."""
        self._taken = set(taken)
        self._outer_names: dict[tuple[Card, str], str] = {}
        self._defaults: dict[str, str] = {}

    def declare(self, definition: Definition, wish: str, default: str) -> str:
        """Give a subcircuit a new parameter, and return its name."""
        assert definition.card
        name = re.sub(r"\W", "_", wish, flags=re.A)
        while name.lower() in self._taken:
            name += "_"
        self._taken.add(name.lower())
        self._defaults[name] = default
        definition.card.append(f"{name}={default}")
        return name

    def hand_over(self, instance: Instance, name: str, value: str) -> None:
        """Set a declared parameter in this instance alone."""
        card, parent = instance.card, instance.parent
        assert card and parent
        if is_only(parent):
            card.append(f"{name}={value}")
            return
        if (card, name) not in self._outer_names:
            outer = self.declare(parent.definition, f"{card.name}_{name}", self._defaults[name])
            self._outer_names[card, name] = outer
            card.append(f"{name}={{{outer}}}")
        self.hand_over(parent, self._outer_names[card, name], value)


def is_only(instance: Instance) -> bool:
    """Whether a change to its subcircuit's cards touches no other instance."""
    circuit = instance.circuit
    return not instance.parent or (circuit.is_whole and len(circuit.definitions[instance.definition]) == 1)
