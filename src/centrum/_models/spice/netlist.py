"""A netlist with its includes, in ngspice's words."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from centrum._errors import InputError
from centrum._models.spice import dialects, ltspice
from centrum._models.spice.cards import Card, in_order
from centrum._models.spice.circuit import Circuit, function_of
from centrum._models.spice.expression import spice_number
from centrum._models.spice.fields import positional
from centrum._models.spice.includes import Files, LibCard, gather
from centrum._models.spice.measurements import Measurements, analysis_of
from centrum._models.spice.scripted import measure_by_script
from centrum._models.spice.usage import Usage

TEMPERATURE_NAMES = ("temp", "temperature")
_SHOWN_PLACES = 3


class Netlist:
    """Its cards are copies, which making a deck changes further."""

    def __init__(self, path: Path, files: Files | None = None, sections: Mapping[LibCard, str] | None = None) -> None:
        self.path, self.name = path, path.name
        self.files = files or Files()
        gathered = gather(path, self.files, lambda card: (sections or {}).get(card, card.section))
        #: The cards of the netlist's own file, from its title on.
        self.own_cards = gathered.cards
        self.lib_cards = gathered.lib_cards
        #: What the user should know of the translation.
        self.notes = [f"{line}{_and_more(len(gathered.relocated) - 1)}." for line in gathered.relocated[:1]]
        #: The share that a part's `tol=` gives.
        self.tolerances: dict[Card, float] = {}
        self.steps: list[ltspice.Step] = []
        for card in self.cards:
            dialects.mend_syntax(card)
        self._take_steps()
        self.usage = Usage(self.cards)
        used = [card for card in self.cards if card in self.usage.cards]
        own_functions = {function[0] for function in map(function_of, used) if function}
        self._translate(used, own_functions)
        self.mode = dialects.compatibility_mode([card for card in used if card.words], own_functions)
        self.measurements = Measurements(self.name, self.cards)
        self.script = self.measurements.script
        self._require_models(gathered.absent)

    @property
    def cards(self) -> list[Card]:
        return list(in_order(self.own_cards))

    def circuit(self, cards: list[Card] | None = None) -> Circuit:
        return Circuit(self.cards if cards is None else cards, self.script.altered_parameters)

    def is_idle(self, step: ltspice.Step) -> bool:
        """Whether it only counts the runs, as in LTspice's way to ask for a Monte Carlo analysis."""
        return step.is_param and step.name.lower() not in self.usage.names

    def _take_steps(self) -> None:
        """A stepped parameter needs no `.param` card in LTspice."""
        for card in [card for card in self.cards if ltspice.is_step(card)]:
            self.steps.append(step := ltspice.read_step(card))
            is_undefined = step.name.lower() not in Circuit(self.cards).top.definition.parameters
            if step.is_param and is_undefined and step.values:
                card.add(f".param {step.name}={step.values[0]!r}")
            card.comment_out()

    def _translate(self, used: list[Card], own_functions: set[str]) -> None:
        is_ltspice = ltspice.is_from_ltspice(self.own_cards[0].text, used)
        analyses = set(filter(None, map(analysis_of, used)))
        if len(analyses - {"op"}) == 1 and not any(card.in_script for card in used):
            parameters = Circuit(used).top.definition.parameters
            measure_by_script(used, min(analyses - {"op"}), parameters, is_ltspice)
        for card in [card for card in used if is_ltspice and card.words and ltspice.has_default_edges(card)][:1]:
            self.notes.append(
                f"{card.place}: LTspice and ngspice take different edges for a time of 0; give the times."
            )
        dropped: dict[str, dict[str, str]] = {}
        for card in (card for card in used if card.words and not card.in_script):
            if dialects.drop_unmodelled(card):
                self.notes.append(f"Dropped {card.place}, a connector or a test point without a model.")
                continue
            if "§" in card.name:
                # LTspice puts this between a part's letter and a name that begins otherwise.
                card.splice(card.code.index("§"), card.code.index("§") + 1, "")
            if ratings := dialects.drop_ratings(card):
                dropped[card.place] = ratings
            if percent := spice_number(ratings.get("tol", "").removesuffix("%")):
                self.tolerances[card] = percent / 100
            dialects.add_parasitics(card)
            for changed in (card, *card.following):
                dialects.make_numbers_plain(changed)
                dialects.rename_draws(changed, own_functions)
            ltspice.translate(card, analyses, is_ltspice)
        ltspice.drive_noise_input(used, analyses)
        dialects.define_pi(self.own_cards[0], list(in_order(used)))
        if dropped:
            keys = ", ".join(sorted({f"{key}=" for ratings in dropped.values() for key in ratings}))
            places = "; ".join(list(dropped)[:_SHOWN_PLACES]) + "; ..." * (len(dropped) > _SHOWN_PLACES)
            hint = " Give tolerances in the problem file." * bool(self.tolerances)
            self.notes.append(
                f"Dropped the data-sheet fields {keys}, which do not change a simulation ({places}).{hint}"
            )

    def _require_models(self, absent: Mapping[str, str]) -> None:
        """An editor's own library may be absent only if nothing of it is used."""
        if not absent:
            return
        libraries = ", ".join(absent)
        for definition in self.circuit().definitions:
            for card in definition.parts:
                if card.keyword[0] in "dqjm" and not definition.model_of(card):
                    model = positional(card)[-1]
                    raise InputError(
                        f"{card.place}: no model {card.code[model.start : model.end]} is defined, and {libraries} "
                        f"cannot be found; copy that file beside {self.name}, or its .model card into it"
                    )
        self.notes.append(f"Dropped {libraries} ({'; '.join(absent.values())}): not found, and no model of it is used.")


def _and_more(count: int) -> str:
    return f", and likewise for {count} more" if count else ""
