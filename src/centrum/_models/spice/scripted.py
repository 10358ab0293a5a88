"""`.meas` cards that ngspice cannot take as cards, rewritten as the commands of a script.

Its cards take one plain vector and no result of another card, as in LTspice's `WHEN mag(V(out))=peak/sqrt(2)`.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from centrum._models.spice.cards import Card, split_cards
from centrum._models.spice.expression import PROBE, PROBE_OR_NAME, bare, call_arguments, names_in, spice_number

#: The vectors that the script needs on the way begin with this. They are no measurements.
HELPER = "centrum_"

_OF_A_VECTOR = ("find", "avg", "max", "min", "pp", "rms", "integ", "deriv")
_CROSSINGS = ("when", "trig", "targ")
_NUMBERS = ("at", "from", "to", "td", "val")
_WORDS = "|".join([*_OF_A_VECTOR, *_CROSSINGS, *_NUMBERS, "rise", "fall", "cross", "param"])
_KEYWORD = re.compile(rf"(?<=\s)({_WORDS})(?:\s*=\s*|\s+)")
_PLAIN_AC = re.compile(r"(?:(?:mag|abs|db)\(\s*)?v(?:db|[mpri])?\([^(),]*\)(?:\s*\))?")
_MAKES_REAL = re.compile(r"\b(mag|abs|db|ph|re|im|v(?:db|[mpri]))(?=\s*\()")
_FUNCTIONS = {"ph": "180/pi*ph", "re": "real", "im": "imag"}
_DECIBELS = re.compile(r"([-+]?[\d.]+)db\b")
# ngspice has i() only for sources and coils. It keeps the other currents as parameters of the parts.
_PASSIVE_CURRENT = re.compile(r"\bi\(\s*([rc]\w*)\s*\)")
# An editor's name for a node, such as /out or Net-_R1-Pad1_, would be read as arithmetic.
_ODD_NODE = re.compile(r"""(?<=[(,])\s*([^\s(),"]*[-+/][^\s(),"]*)\s*(?=[,)])""")


class _Measurement(NamedTuple):
    card: Card
    name: str
    #: Each keyword with the text that follows it.
    clauses: list[tuple[str, str]]


def for_commands(expression: str, analysis: str) -> str:
    """A vector expression in lower case, as ngspice's commands take it."""
    if analysis in ("tran", "dc", "op"):
        expression = _PASSIVE_CURRENT.sub(r"@\1[i]", expression)
    return PROBE.sub(lambda probe: _ODD_NODE.sub(r'"\1"', probe[0]), expression)


def device_vectors(expression: str) -> list[str]:
    """ngspice keeps these only if it is told to."""
    return re.findall(r"@[^\s\[]+\[\w+\]", expression)


def measure_by_script(cards: list[Card], analysis: str, parameters: Collection[str], is_ltspice: bool) -> None:
    """For a netlist with one analysis and no script. If one of its `.meas` cards needs that, all become commands."""
    found = [_read(card, analysis) for card in cards if card.keyword.startswith(".meas")]
    measurements = [measurement for measurement in found if measurement]
    names = {measurement.name for measurement in measurements}
    if not any(_needs_script(one, names - set(parameters), analysis, is_ltspice) for one in measurements):
        return
    is_complex = is_ltspice and analysis == "ac"
    used = {name for one in measurements for _, text in one.clauses for name in names_in(text)}
    # To a script, a parameter's own name could mean a node.
    handed = {name: HELPER + name for name in sorted(used.intersection(parameters) - names)}
    commands = [
        (one.card, line) for one in measurements for line in _commands(_renamed(one, handed), analysis, is_complex)
    ]
    last = measurements[-1].card
    for name, helper in handed.items():
        last.add(f".csparam {helper}={{{name}}}")
    for vector in ["all", *dict.fromkeys(device_vectors(" ".join(line for _, line in commands)))]:
        last.add(f".save {vector}")
    lines = [(last, ".control"), (last, "run"), *commands, (last, ".endc")]
    for (origin, _), card in zip(lines, split_cards("\n".join(line for _, line in lines), ""), strict=True):
        card.place = origin.place
        last.following.append(card)
    for measurement in measurements:
        measurement.card.comment_out()


def _read(card: Card, analysis: str) -> _Measurement | None:
    head, *rest = _KEYWORD.split(" ".join(card.code.lower().split()))
    words = head.split()[1:]
    if not rest or not words or words[:-1] not in ([], [analysis]):
        return None
    return _Measurement(card, words[-1], [(key, text.strip()) for key, text in zip(rest[::2], rest[1::2], strict=True)])


def _renamed(measurement: _Measurement, names: Mapping[str, str]) -> _Measurement:
    clauses = [
        (key, PROBE_OR_NAME.sub(lambda word: names.get(word[0], word[0]), text)) for key, text in measurement.clauses
    ]
    return measurement._replace(clauses=clauses)


def _needs_script(measurement: _Measurement, results: set[str], analysis: str, is_ltspice: bool) -> bool:
    for key, text in measurement.clauses:
        vector, _, level = (part.strip() for part in text.partition("="))
        if key != "param" and not results.isdisjoint(names_in(text)):
            return True
        if is_ltspice and vector and key in (*_OF_A_VECTOR, *_CROSSINGS):
            is_plain = (
                _PLAIN_AC.fullmatch(vector)
                if analysis == "ac"
                else re.fullmatch(r"v\([^,()]+\)|i\([vl][^()]*\)", vector)
            )
            if not (is_plain or vector.startswith("par(")) or (level and key != "when") or _DECIBELS.search(level):
                return True
    return False


def _commands(measurement: _Measurement, analysis: str, is_complex: bool) -> Iterator[str]:
    lets: list[str] = []

    def named(text: str) -> str:
        if spice_number(text) is not None and not _DECIBELS.search(text):
            return bare(text)
        lets.append(f"let {HELPER}{measurement.name}_{len(lets)} = {_expression(text, analysis, is_complex)}")
        return lets[-1].split()[1]

    words = []
    for key, text in measurement.clauses:
        vector, _, level = (part.strip() for part in text.partition("="))
        if key == "param":
            yield f"let {measurement.name} = {_expression(text, analysis, is_complex)}"
            yield f"print {measurement.name}"
            return
        if key in _NUMBERS:
            words.append(f"{key}={named(text)}")
        elif key in _CROSSINGS and level:
            level = _DECIBELS.sub(r"\1", level) if "db" in vector else level
            words.append(f"{key} {named(vector)}{'=' if key == 'when' else ' val='}{named(level)}")
        elif key in (*_OF_A_VECTOR, *_CROSSINGS):
            words.append(f"{key} {named(text)}" if text else key)
        else:
            words.append(f"{key}={text}")
    yield from lets
    yield " ".join(["meas", analysis, measurement.name, *words])


def _expression(text: str, analysis: str, is_complex: bool) -> str:
    """Of a complex value LTspice measures the magnitude, and its phases are in degrees."""
    expression = re.sub(r"\bpar\(", "(", bare(text)).replace("**", "^")
    expression = _DECIBELS.sub(r"(10^(\1/20))", expression)
    if is_complex:
        rest = expression
        while call := _MAKES_REAL.search(rest):
            rest = rest[: call.start()] + rest[max(call_arguments(rest, call.end())[1], call.end()) :]
        expression = _MAKES_REAL.sub(lambda call: _FUNCTIONS.get(call[1], call[1]), expression)
        expression = f"mag({expression})" if PROBE.search(rest) else expression
    return for_commands(expression, analysis)
