"""What `centrum init` proposes for a netlist: its parts with the usual tolerances, and what it measures or shows."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from centrum._errors import InputError
from centrum._models.outline import Proposal
from centrum._models.spice.cards import Card
from centrum._models.spice.contents import NetlistContents
from centrum._models.spice.expression import RANDOM_FUNCTIONS, names_in, spice_number
from centrum._models.spice.fields import positional
from centrum._models.spice.measurements import analysis_of
from centrum._models.spice.names import VALUE, Slot
from centrum._models.spice.script import ANALYSES

SUFFIXES = (".cir", ".net", ".sp", ".spi", ".spice", ".ckt", ".cki", ".deck")

#: By a part's letter and the key of its value: the grades most often bought, and a round figure for a transistor.
_USUAL = {("r", VALUE): "1%", ("c", VALUE): "5%", ("l", VALUE): "10%", ("m", "w"): "2%", ("x", "w"): "2%"}
#: For supplies, gains and device models, which are proposed only if no ordinary part has any effect.
_OTHER_TOLERANCE = "5%"
_RANGE = 2
#: In seconds. A design far from the start may never converge, and a run cannot afford calls this long anyway.
_TIMEOUT = 60
#: How many fields after a part's name are nodes.
_NODE_COUNTS = {"q": 3, "j": 3, "z": 3, "m": 4, "e": 4, "g": 4, "s": 4, "t": 4, "o": 4, "k": 0, "a": 0}
_SHOWING = ("print", "plot", "probe", "save", "wrdata", "write", "gnuplot", "asciiplot", "hardcopy", "four")
_PROBE = re.compile(r"\b([vi])(?:db|[mpri])?\(\s*([^()$]+?)\s*\)|([\w.]+)#branch|(?<![\w.(@\[])([^\W\d]\w*)\b(?![(\[])")
#: Of each analysis. Those that no part moves are left out after the trial.
_MOST_PROBES = 6


def propose(path: Path) -> Proposal:
    contents = NetlistContents(path)
    analyses = _analysis_cards(contents)
    stepped = {name: values for name, values in contents.steps.items() if values}
    usual, others = _parameters(contents, {name.lower() for name in stepped})
    if not usual and not others:
        raise InputError(f"{_first_part(contents)}: no part of {path.name} has a value to vary; give one a value")
    specs: dict[str, dict[str, Any]] = {name: {} for name in contents.measurements}
    waveforms = dict(_waveforms(contents, analyses))
    first = next(iter(analyses.values()))
    if not specs and not waveforms:
        raise InputError(
            f"{first.place}: {first.keyword} gives no waveform or named value to put limits on; "
            "add an .ac, .tran or .dc card, or print a value by name in a .control block"
        )
    if not any(card.keyword.lstrip(".").startswith("meas") for card in contents.netlist.cards):
        # What a script prints beside its waveforms is seldom what the circuit is for.
        specs, waveforms = waveforms | specs, {}
    return Proposal(
        {"timeout": _TIMEOUT}, usual, specs, waveforms, other_parameters=others, corners=stepped, place=first.place
    )


def _analysis_cards(contents: NetlistContents) -> dict[str, Card]:
    found: dict[str, Card] = {}
    for card in contents.netlist.cards:
        analysis = card.keyword if card.in_script else analysis_of(card)
        if analysis in ANALYSES:
            found.setdefault(analysis, card)
    if not found:
        last = contents.netlist.cards[-1].place if contents.netlist.cards else contents.netlist.name
        raise InputError(f"{last}: the netlist ends without an analysis; add an .ac, .tran, .dc or .op card")
    return found


def _first_part(contents: NetlistContents) -> str:
    return next((card.place for card in contents.netlist.cards if card.is_part), contents.netlist.name)


def _parameters(contents: NetlistContents, stepped: set[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The ordinary parts, and whatever else has a value. A `.param` stands for the parts that use it."""
    listed = contents.names.listed
    netlist = contents.netlist
    # To vary the length of a simulation, or what a script sets, would change the question and not the design.
    analyses = (card for card in netlist.cards if card.keyword.lstrip(".") in ANALYSES and not card.is_part)
    settings = {name for card in analyses for name in names_in(card.code)}
    taken = stepped | settings | set(netlist.script.altered_parameters)
    params = {name.lower(): name for name, slot in listed.items() if slot.card.is_param}
    usual: dict[str, Any] = {}
    others: dict[str, Any] = {}
    for name, slot in _slots(contents):
        tolerance = _USUAL.get((slot.card.keyword[0], slot.key))
        if slot.key == VALUE and slot.card in netlist.tolerances:
            tolerance = f"{100 * netlist.tolerances[slot.card]:g}%"
        for source in _sources(name, slot, listed, params):
            # A name is ambiguous, and has no value, where a part and a model share it.
            value = contents.value_of(source)
            if (source.lower() in params and source.lower() in taken) or value is None or math.isnan(value):
                continue
            if tolerance is None:
                others.setdefault(source, {"tolerance": _OTHER_TOLERANCE, "fixed": True})
            elif _is_drawn(slot, listed, params):
                usual.setdefault(source, {"factor": _RANGE})
            else:
                usual.setdefault(source, {"factor": _RANGE, "tolerance": tolerance})
    return usual, {name: entry for name, entry in others.items() if name not in usual}


def _slots(contents: NetlistContents) -> Iterator[tuple[str, Slot]]:
    """The top level first. The names that patterns see leave out a part whose value is a `.param` of its own."""
    for card in contents.names.circuit.top.definition.parts:
        slot = Slot(contents.names.circuit.top, card, VALUE)
        if slot.field:
            yield card.name, slot
    yield from ((name, slot) for name, slot in contents.names.listed.items() if not slot.card.is_param)


def _sources(name: str, slot: Slot, listed: dict[str, Slot], params: dict[str, str], depth: int = 20) -> list[str]:
    """The names with a plain number from which this value comes."""
    text = slot.field.text if slot.field else ""
    used = [params[word] for word in sorted(names_in(text)) if word in params and params[word] != name]
    if used and depth:
        return [source for param in used for source in _sources(param, listed[param], listed, params, depth - 1)]
    is_plain = name in listed and (spice_number(text.strip("{}' ")) is not None or not slot.instance.parent)
    return [name] if is_plain and math.isfinite(slot.value) and slot.value != 0 else []


def _is_drawn(slot: Slot, listed: dict[str, Slot], params: dict[str, str]) -> bool:
    """Whether the netlist gives this part a spread of its own, which a tolerance would count twice."""
    used = [listed[params[word]].card for word in names_in(slot.field.text if slot.field else "") if word in params]
    draw = re.compile(rf"\b({'|'.join(RANDOM_FUNCTIONS)}|mc|flat)\s*\(", re.I)
    return any(draw.search(card.code) for card in (slot.card, *used))


def _waveforms(contents: NetlistContents, analyses: dict[str, Card]) -> Iterator[tuple[str, dict[str, Any]]]:
    offered = [*contents.sweeps] or [analysis for analysis in analyses if analysis == "op"]
    probes = _probes(contents)
    for analysis in offered:
        if analysis == "noise":
            expressions = {"noise": "db(onoise_spectrum)"}
        elif analysis == "sp":
            expressions = {"s11": "db(s_1_1)", "s21": "db(s_2_1)"}
        else:
            expressions = {_label(letter, what): _expression(letter, what, analysis) for letter, what in probes}
        for label, expression in expressions.items():
            if len(analyses) > 1:
                yield f"{label}_{analysis}".removesuffix("_noise"), {"of": expression, "analysis": analysis}
            else:
                yield label, {"of": expression}


def _label(letter: str, what: str) -> str:
    return letter + "_" + re.sub(r"\W+", "_", what).strip("_")


def _expression(letter: str, what: str, analysis: str) -> str:
    if analysis != "ac":
        return f"{letter}({what})"
    return f"vdb({what})" if letter == "v" else f"db(i({what}))"


def _probes(contents: NetlistContents) -> list[tuple[str, str]]:
    """("v", node) and ("i", source): what the netlist shows, then the likely outputs, then the supplies' currents."""
    parts = contents.names.circuit.top.definition.parts
    nodes = dict.fromkeys(node for card in parts for node in _nodes(card))
    sources = [card for card in parts if card.keyword[0] == "v"]
    driven = {"0", "gnd", *(node for card in sources if {"0", "gnd"} & set(_nodes(card)) for node in _nodes(card))}
    shown = []
    for card in (card for card in contents.netlist.cards if card.keyword.lstrip(".") in _SHOWING):
        arguments = re.sub(r"""^\s*\S+|'[^']*'|"[^"]*\"""", " ", card.code.lower())
        for letter, inside, branch, word in _PROBE.findall(arguments):
            if letter or branch or word in nodes:
                shown.append((letter or ("i" if branch else "v"), (inside or branch or word).replace(" ", "")))
    outputs = [("v", node) for node in nodes if "out" in node]
    # ngspice keeps the currents of sources and inductors only.
    branches = {card.keyword for card in parts if card.keyword[0] in "vl"}
    shown = [(letter, what) for letter, what in shown if (what in branches if letter == "i" else what not in driven)]
    chosen = shown or [probe for probe in outputs if probe[1] not in driven]
    rest = [("v", node) for node in reversed(nodes) if node not in driven] + [("i", card.keyword) for card in sources]
    return list(dict.fromkeys(chosen or rest))[:_MOST_PROBES]


def _nodes(card: Card) -> list[str]:
    fields = [field.text for field in positional(card)[1:]]
    return fields[:-1] if card.keyword[0] == "x" else fields[: _NODE_COUNTS.get(card.keyword[0], 2)]
