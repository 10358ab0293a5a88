"""From a netlist to a deck: the steps in their order, and what the user should be told of them."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from centrum._errors import InputError
from centrum._models.spice import loops, pspice, statistics
from centrum._models.spice.bins import find_bins
from centrum._models.spice.cards import Card
from centrum._models.spice.curves import Curve
from centrum._models.spice.deck import (
    COMMENTS,
    Deck,
    analysis_switches,
    find_places,
    make_passes,
    make_readings,
    saving,
)
from centrum._models.spice.draws import Draws
from centrum._models.spice.effects import Effects
from centrum._models.spice.expression import names_in
from centrum._models.spice.names import Names
from centrum._models.spice.netlist import TEMPERATURE_NAMES, Netlist
from centrum._models.spice.settings import Settings
from centrum._models.spice.template import Template, make_template
from centrum._models.spice.usage import Usage


@dataclass(frozen=True)
class Request:
    """What the problem file asks of a netlist."""

    #: The names that calls set, as the file spells them, by their lower case.
    inputs: dict[str, str]
    toleranced: Collection[str]
    #: The measurements that have specs, in lower case.
    judged: list[str]
    curves: dict[str, Curve]
    has_statistics: bool
    #: Whether the netlist or its `.spiceinit` chooses a compatibility mode.
    has_mode: bool
    #: Whether to leave all draws to ngspice.
    by_seed: bool = False


class Prepared(NamedTuple):
    deck: Deck
    #: All of the user's cards and comments, with gaps for the inputs alone.
    design: Template
    #: The distribution of each named draw.
    draws: dict[str, str]
    #: Why some draws need a seed, if they do.
    seed_reason: str
    #: Inputs that reach no card, each with the remedy if there is a particular one.
    unused: dict[str, str]
    #: Inputs for which the netlist has no value of its own.
    added: set[str]
    warnings: list[str]


class TooManyDraws(Exception):
    """The netlist has been changed by then, so it must be read again."""


def prepare(netlist: Netlist, request: Request) -> Prepared:
    """This uses the netlist up."""
    names = Names(netlist)
    warnings = [*netlist.notes, *_steps(netlist, request), *_overwritten(netlist, request)]
    settings = Settings(netlist, names, request.inputs)
    closing = [*settings.closing, *saving(netlist, request.curves)]
    design = make_template(netlist.own_cards, settings.gaps, closing)
    own_draws = Draws(names.circuit, netlist.usage.cards)
    warnings += [
        f"{request.inputs[key]} replaces a value that has statistics of its own, which are lost. Vary a .param in it."
        for key, slots in settings.slots.items()
        if request.has_statistics and slots
        if any(own_draws.is_random(text, slots[0].instance.definition) for text in settings.replaced[key])
    ]

    if pspice.translate_models(netlist.circuit(), request.has_statistics):
        design = make_template(netlist.own_cards, settings.gaps, closing)
    statistics.take_over_seeds(netlist, settings)
    usage = Usage(netlist.cards)
    usage.drop_unused_assignments()
    used = [card for card in netlist.cards if card in usage.cards]
    circuit = netlist.circuit(used)
    draws = Draws(circuit, usage.cards)
    seed_reason = ""
    if card := statistics.seeded_card(used):
        seed_reason = f"{card.place} draws while ngspice runs"
    reload = statistics.redraws(netlist)
    if request.has_statistics and circuit.is_whole and not (reload or request.by_seed):
        draws.rewrite()
    elif statistics.leave_to_ngspice(circuit, used, settings):
        seed_reason = f"{reload.place} draws anew in a loop" if reload else "it makes too many draws"

    circuit = netlist.circuit(used)
    effects = Effects(circuit, settings.gaps)
    bins, switches = find_bins(circuit, used)
    warnings += effects.overriding(netlist.script, request.inputs)
    warnings += [line for name in request.toleranced for line in effects.tracking(name)]
    unused = {key: _remedy(key, effects, settings, request) for key in request.inputs if effects.is_unused(key)}
    unused = {key: remedy for key, remedy in unused.items() if key not in TEMPERATURE_NAMES}
    named = statistics.name_draws(draws, circuit, effects.reached, settings, request.inputs)
    if len(named) > statistics.MAX_NAMED_DRAWS:
        raise TooManyDraws
    warnings += _statistics_warnings(netlist, draws, bool(named), used)

    readings = make_readings(netlist.measurements)
    places = find_places(used)
    passes = make_passes(netlist, request.curves, settings.gaps)
    comments = {card for card in netlist.own_cards if not card.words}
    is_kept = (usage.cards | comments).__contains__
    switches |= analysis_switches(used) | dict.fromkeys(comments - {netlist.own_cards[0]}, COMMENTS)
    files = make_template(netlist.own_cards, settings.gaps, closing, is_kept, switches)
    script, mode = netlist.script, "" if request.has_mode else netlist.mode
    keys = {mark: gap.key for mark, gap in settings.gaps.items()}
    deck = Deck(
        files, passes, readings, request.curves, mode, script.cleanup(), script.needs_new_process, bins, keys, places
    )
    return Prepared(deck, design, named, seed_reason * request.has_statistics, unused, settings.added, warnings)


def _steps(netlist: Netlist, request: Request) -> Iterator[str]:
    for step in netlist.steps:
        key = step.name.lower()
        is_set = key in request.inputs or (
            key in TEMPERATURE_NAMES and not request.inputs.keys().isdisjoint(TEMPERATURE_NAMES)
        )
        if is_set:
            yield f"Dropped the .step of {step.name} ({step.place}), which the problem file sets."
        elif netlist.is_idle(step):
            yield f"Dropped the .step of {step.name} ({step.place}), which no card uses."
        else:
            values = ", ".join(f"{value:g}" for value in step.values[:10]) or "..."
            raise InputError(
                f"{step.place}: ngspice has no .step; remove the card, or name {step.name} in the problem file: as a "
                f"parameter, or under [corners] as {step.name} = [{values}] to meet the specs at each value"
            )


def _overwritten(netlist: Netlist, request: Request) -> Iterator[str]:
    measured, script = netlist.measurements, netlist.script
    for name in request.judged:
        if measured.is_scripted(name):
            cards = loops.overwritten(script, name)
        else:
            analysis = measured.cards[name].words[1]
            cards = [] if loops.analysis_repetition(script, analysis) else loops.runs_of(script, analysis)
        if len(cards) > 1:
            yield (
                f"{name} is measured {len(cards)} times, and only the last counts ({cards[-1].place}). To judge each, "
                "give them different names."
            )


def _remedy(key: str, effects: Effects, settings: Settings, request: Request) -> str:
    if card := effects.shadowing(key):
        return f"{card.place} gives it another value in a subcircuit; remove that, or vary it there, as X1.{key}."
    for other, texts in settings.replaced.items():
        if any(key in names_in(text) for text in texts):
            return f"{request.inputs[other]} is set in its place; vary only one of the two."
    return ""


def _statistics_warnings(netlist: Netlist, draws: Draws, has_named: bool, used: list[Card]) -> Iterator[str]:
    for name in statistics.redrawn_parameters(draws.sites.values(), netlist) if has_named else ():
        yield (
            f"As in plain ngspice, {name} is drawn anew at each use. For one draw that all share, add "
            f".param shared={{{name}}} and use that."
        )
    for card in [card for card in used if "trnoise" in card.code.lower() and card.is_part][:1]:
        yield f"{card.place}: trnoise obeys no seed, so the same design gives another answer each time; trrandom does."
