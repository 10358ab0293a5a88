"""A netlist made ready for calls: its text with gaps, and the passes through ngspice that yield its measurements."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from centrum._models.spice import loops
from centrum._models.spice.bins import Binned
from centrum._models.spice.cards import Card
from centrum._models.spice.commands import stand_in
from centrum._models.spice.curves import Curve
from centrum._models.spice.expression import names_in
from centrum._models.spice.measurements import Measurements, analysis_of
from centrum._models.spice.netlist import Netlist
from centrum._models.spice.scripted import device_vectors
from centrum._models.spice.template import Gaps, Piece, Switch, Template

#: The key of the switch for the netlist's comments. They are kept for a part that is written out.
COMMENTS = ".comments"


class Reading(NamedTuple):
    """How to find one measurement in what ngspice prints."""

    #: Its number in the script's reports, or None if a `.meas` card gives it.
    number: int | None
    #: The measurements whose failure would spoil it, its own among them.
    sources: tuple[str, ...]
    #: Whether its window begins after 0.
    starts_late: bool
    #: How often a loop measures it, or None if only its last value counts.
    times: int | None
    #: The numbers of the commands that do so.
    commands: tuple[int, ...]
    #: Whether the script only prints it, perhaps also in plots where it is no number.
    is_printed: bool


class Pass(NamedTuple):
    """One reading of the netlist. ngspice evaluates `.meas` cards for its last analysis only, so each gets a pass."""

    measurements: tuple[str, ...]
    curves: tuple[str, ...]
    fillings: dict[str, str]
    needs_run: bool


@dataclass(frozen=True)
class Deck:
    files: Template
    passes: list[Pass]
    readings: dict[str, Reading]
    curves: dict[str, Curve]
    #: The value of `ngbehavior` that the netlist needs, unless it or its `.spiceinit` chooses one.
    mode: str
    cleanup: list[str]
    needs_new_process: bool
    bins: list[Binned]
    #: The key of the gap that each mark in the sizes of `bins` stands for.
    keys: dict[str, str]
    #: The place of the card behind each word that ngspice may quote in an error.
    places: dict[str, str]

    def unused_bins(self, values: Mapping[str, float]) -> dict[str, str]:
        by_mark = {mark: values[key] for mark, key in self.keys.items() if key in values} if self.bins else {}
        return {key: "" for binned in self.bins for key in binned.unused(by_mark)}

    def identity(self) -> list[object]:
        """All that decides what a call returns."""
        files = {
            name: "".join(str(piece) for piece in pieces if not _is_comment(piece))
            for name, pieces in self.files.items()
        }
        return [files, self.passes, self.readings, self.curves, self.mode]


def _is_comment(piece: Piece) -> bool:
    return isinstance(piece, Switch) and piece.key == COMMENTS


def make_readings(measured: Measurements) -> dict[str, Reading]:
    script = measured.script
    commands = list(script.blocks)
    readings = {}
    for name in dict.fromkeys([*measured.spellings(), *measured.cards]):
        if measured.is_scripted(name):
            number, repetition = script.number_of(name), loops.repetition(script, name)
        else:
            number, repetition = None, loops.analysis_repetition(script, measured.cards[name].words[1])
        counted = tuple(map(commands.index, repetition.cards)) if repetition else ()
        sources = tuple(sorted(measured.sources_of(name)))
        is_printed = number is not None and all(card.keyword == "print" for card in script.defining[name])
        times = repetition.times if repetition else None
        readings[name] = Reading(number, sources, measured.starts_late(name), times, counted, is_printed)
    return readings


def make_passes(netlist: Netlist, curves: Mapping[str, Curve], gaps: Gaps) -> list[Pass]:
    """This also turns each command that needs a stand-in into a gap, so it comes after all other changes."""
    measured, script = netlist.measurements, netlist.script
    names = [name for name in measured.spellings() if name not in map(str.lower, curves)]
    analyses = {name: "" if measured.is_scripted(name) else measured.cards[name].words[1] for name in names}
    scripted = [name for name in names if not analyses[name]]
    stand_ins = {card: stand_in(script, card, scripted, list(curves.values())) for card in script.cards}
    fillings: dict[str, str] = {}
    for card in (card for card, text in stand_ins.items() if text != card.text):
        fillings[key := f".command {len(fillings)}"] = gaps.restored(stand_ins[card])
        card.text = gaps.mark(key, card.text)
    numbers = {name: analysis and measured.pass_of(analysis) for name, analysis in analyses.items()}
    waveforms = {name: measured.pass_of(curve.analysis) for name, curve in curves.items()}
    passes = []
    for analysis in dict.fromkeys([*numbers.values(), *waveforms.values()]):
        others = {f".{other}": "" for other in sorted(measured.analyses) if analysis and other != analysis}
        own_numbers = tuple(name for name in numbers if numbers[name] == analysis)
        own_curves = tuple(name for name in waveforms if waveforms[name] == analysis)
        passes.append(
            Pass(
                own_numbers,
                own_curves,
                fillings | others | {COMMENTS: ""},
                bool(analysis) and not script.runs(analysis),
            )
        )
    return passes


def analysis_switches(cards: list[Card]) -> dict[Card, str]:
    return {card: card.keyword for card in cards if analysis_of(card)}


def saving(netlist: Netlist, curves: Mapping[str, Curve]) -> Iterator[str]:
    """In batch mode ngspice keeps only the nodes that it recognises in .meas cards, and it misses vdb(out)."""
    if netlist.measurements.cards or curves:
        if not any(card.words[:2] == [".save", "all"] for card in netlist.cards):
            yield ".save all"
        for curve in curves.values():
            yield from (f".save {vector}" for vector in device_vectors(curve.expression))


def find_places(cards: list[Card]) -> dict[str, str]:
    places: dict[str, str] = {}
    for card in sorted((card for card in cards if not card.in_script), key=lambda card: card.in_library):
        places.setdefault(card.name.lower() if card.keyword == ".model" else card.keyword, card.place)
    for card in (card for card in cards if not card.in_script and not card.in_library):
        for name in names_in(card.code):
            places.setdefault(f"[{name}]", card.place)
    return places
