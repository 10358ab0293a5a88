"""How the calls of a netlist get its statistics: as named inputs, from a seed, or not at all."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterable

from centrum._models.spice.cards import Card
from centrum._models.spice.circuit import DRAW, Circuit, Definition, Instance
from centrum._models.spice.draws import Draws, Site, random_calls
from centrum._models.spice.netlist import Netlist
from centrum._models.spice.routes import is_only
from centrum._models.spice.settings import Settings

#: The keys of the gaps for ngspice's seed, and for the spread of the random functions that are left to ngspice.
SEED, SPREAD = ".seed", ".spread"
#: No surrogate or search for a worst case could handle more.
MAX_NAMED_DRAWS = 1000

_MARK = re.compile(rf"{DRAW}\d+")
_SCRIPT_DRAW = re.compile(r"\b(sgauss|sunif|rnd|poisson|exponential)\s*\(|^\s*compose\b.*\b(gauss|unif|random)\b", re.I)
_RANDOM_SOURCE = re.compile(r"\btrrandom\b", re.I)
_SEED_OPTION = re.compile(r"(?<![\w.])(?:rnd)?seed\s*=\s*(\S+)", re.I)
_RELOADS = ("reset", "mc_source")


def draw_key(name: str) -> str:
    return f".draw {name.lower()}"


def redraws(netlist: Netlist) -> Card | None:
    """The command by which a loop has ngspice draw again within one call, which no fixed list of inputs can follow."""
    script = netlist.script
    return next((card for card in script.blocks if card.keyword in _RELOADS and script.loops_around(card)), None)


def seeded_card(cards: Iterable[Card]) -> Card | None:
    """The first card that draws while ngspice runs."""
    return next(
        (card for card in cards if (_SCRIPT_DRAW if card.in_script else _RANDOM_SOURCE).search(card.code)), None
    )


def take_over_seeds(netlist: Netlist, settings: Settings) -> None:
    """The call's seed replaces the netlist's own, so that one seed gives one answer and two parts differ."""
    for card in netlist.cards:
        if card.in_script and (card not in netlist.script.blocks or netlist.script.loops_around(card)):
            continue
        if card.keyword == "setseed":
            prefix = card.text[: card.code.lower().index("setseed")]
            card.splice(len(prefix), len(card.text), f"setseed {settings.gaps.mark(SEED, '1')}")
        elif re.match(r"\.?opt|set$", card.keyword):
            card.substitute(_SEED_OPTION, lambda match: _seed_option(match, settings))


def _seed_option(match: re.Match[str], settings: Settings) -> str:
    # A seed option acts again at each reset, and "random" must not make those draws alike.
    if "random" in match[1].lower():
        return ""
    return match.string[match.start() : match.start(1)] + settings.gaps.mark(SEED, "1")


def leave_to_ngspice(circuit: Circuit, cards: Iterable[Card], settings: Settings) -> bool:
    """Make each random function's spread a gap, so that 0 can hold it at its nominal value. False if there is none."""
    found = False
    for card in (card for card in cards if not card.in_script):
        last = len(card.code)
        for spans in sorted(random_calls(card.code, circuit.top.definition), key=lambda spans: -spans[1][1]):
            start, end = spans[1]
            if end <= last:
                card.splice(start, end, settings.gaps.mark(SPREAD, " ".join(card.code[start:end].split())))
                found, last = True, start
    return found


def name_draws(
    draws: Draws, circuit: Circuit, inputs: Collection[Hashable], settings: Settings, taken: Collection[str]
) -> dict[str, str]:
    """Open a gap for each draw among `inputs`, and set the others to 0. Returns the distributions by name.

    `circuit` is the view after the rewriting, and `taken` are the names of the other inputs, in lower case.
    """
    labels = draws.names()
    used = circuit.definitions.items()
    instances = {card: found for definition, found in used for card in (definition.card, *definition.cards)}
    distributions: dict[str, str] = {}
    new_text = dict.fromkeys(draws.sites, "0")
    declared: dict[tuple[Definition, str], str] = {}
    handed_over: set[tuple[Instance, str]] = set()
    for mark, site in draws.sites.items():
        for instance in (instance for instance in instances.get(site.card, []) if (mark, instance.path) in inputs):
            name = instance.named(label := labels[mark])
            name += ".draw" * (name.lower() in taken)
            distributions[name] = site.distribution
            gap = settings.gaps.mark(draw_key(name), "0")
            if is_only(instance):
                new_text[mark] = gap
                continue
            if (instance.definition, label) not in declared:
                declared[instance.definition, label] = settings.routes.declare(instance, f"draw_{label}", "0")
            new_text[mark] = declared[instance.definition, label]
            if (instance, label) not in handed_over:
                handed_over.add((instance, label))
                settings.routes.hand_over(instance, new_text[mark], gap)
    for card in dict.fromkeys(site.card for site in draws.sites.values()):
        card.substitute(_MARK, lambda match: new_text[match[0]])
    return distributions


def redrawn_parameters(sites: Iterable[Site], netlist: Netlist) -> list[str]:
    """The netlist's own top-level random parameters that several cards use. Few users expect those to differ."""
    uses = Counter(site.origin for site in dict.fromkeys(sites) if site.origin)
    top = netlist.circuit().top.definition.parameters if any(count > 1 for count in uses.values()) else {}
    return [name for name, count in uses.items() if count > 1 and name in top and top[name][-1][0] in netlist.own_cards]
