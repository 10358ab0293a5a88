"""LTspice's analyses, measurements and sweeps, which ngspice refuses or misreads in every compatibility mode."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from centrum._errors import InputError
from centrum._models.spice.cards import Card
from centrum._models.spice.expression import bare, call_arguments, spice_number
from centrum._models.spice.fields import fields, positional

_STEPS = 1000
_MAX_STEPS = 1000
_NEVER = "1e6"
_ARGUMENT = re.compile(r"\{[^}]*\}|'[^']*'|\S+")
_BARE_WINDOW = re.compile(r"(?<=\s)(from|to|at)\s+(?=[-\d.{'])", re.I)
_KINDS = "find|when|avg|max|min|pp|rms|integ|deriv|trig|param"
_UNTYPED = re.compile(rf"\s*\.meas\w*(?=\s+\S+\s+(?:{_KINDS})\b)", re.I)
_BARE_PARAM = re.compile(r"(\s*\.meas\w*\s+\w+\s+\S+\s+param)\s+([^=\s].*?)\s*$", re.I | re.S)
_AC_VOLTAGE = re.compile(r"\b(mag|abs|db)\(\s*v(\([^()]*\))\s*\)|(?<![\w(])v(\([^()]*\))", re.I)
# ngspice 39 reads 1/sqrt(2) as 1.
_BARE_FORMULA = re.compile(r"(?<==)\s*(-?[\d.]\w*(?:e-\d+)?[*/^][^\s{}']+|-?[\d.]+[a-df-z]*[-+][^\s{}']+)", re.I)
_PWL = re.compile(r"\bpwl\s*\(([^()]*)\)", re.I)
_COUNTED_WAVE = re.compile(r"\b(sine?|pulse)(?=\s*\()", re.I)
_UNCOUNTED_ARGUMENTS = {"sin": 6, "sine": 6, "pulse": 7}


class Step(NamedTuple):
    """A `.step` card. `values` is empty if they are no plain numbers."""

    place: str
    name: str
    is_param: bool
    values: list[float]


def is_from_ltspice(title: str, cards: Collection[Card]) -> bool:
    return title.lower().rstrip().endswith(".asc") or any(card.keyword == ".backanno" for card in cards)


def from_ltspice(card: Card) -> str:
    """The card's text, in which only what ngspice would refuse is changed."""
    if card.keyword == ".backanno":
        return "* .backanno"
    if card.keyword.startswith(".meas") and _BARE_WINDOW.search(card.code):
        return _BARE_WINDOW.sub(r"\1=", " ".join(card.code.split()))
    if card.keyword == ".tran":
        return _with_time_step(card)
    return card.text


def translate(card: Card, analyses: Collection[str], is_ltspice: bool) -> None:
    if card.keyword in (".backanno", ".wave", ".probe64") or card.keyword.startswith(".probe/"):
        card.comment_out()
        return
    if card.keyword == ".tran" and (option := re.search(r"\b(startup|steady|nodiscard|step)\s*$", card.code, re.I)):
        raise InputError(f"{card.place}: ngspice has no .tran {option[1]}; remove that word, and ramp the sources")
    if (text := from_ltspice(card)) != card.text:
        card.splice(0, len(card.text), text)
    if card.keyword.startswith(".meas"):
        _translate_measurement(card, analyses, is_ltspice)
    elif is_ltspice and card.keyword[0] in "vi":
        _translate_cycles(card)
        _add_up_times(card)


def drive_noise_input(cards: Collection[Card], analyses: Collection[str]) -> None:
    """ngspice wants an ac value on the source to which noise is referred."""
    named = {field.text for card in cards if card.keyword == ".noise" for field in positional(card)}
    for card in (card for card in cards if card.keyword in named and card.keyword[0] in "vi" and "ac" not in analyses):
        if card.is_part and not any("ac" in (field.key, field.text) for field in fields(card)):
            card.append("ac 1")


def is_step(card: Card) -> bool:
    """Several temperatures on a `.temp` card are a sweep too."""
    return card.keyword == ".step" or (card.keyword == ".temp" and len(list(filter(_is_number, card.words))) > 1)


def has_default_edges(card: Card) -> bool:
    """For a rise or fall time of 0 LTspice takes a tenth of the pulse, and ngspice its time step."""
    words = [field.text for field in positional(card)] if card.keyword[0] in "vi" and card.is_part else []
    return "pulse" in words[3:] and 0 in map(spice_number, words[words.index("pulse", 3) :][4:6])


def _is_number(word: str) -> bool:
    return spice_number(word) is not None


def read_step(card: Card) -> Step:
    words = [card.code[field.start : field.end] for field in positional(card)[1:]]
    words = ["temp", "list", *words] if card.keyword == ".temp" else words
    lower = [word.lower() for word in words]
    scale = next((word for word in lower if word in ("lin", "dec", "oct", "list")), "lin")
    name, *rest = [word for word in words if word.lower() not in ("param", scale)] or [""]
    numbers = [number for word in rest if (number := spice_number(word)) is not None]
    if len(numbers) < len(rest) or (scale != "list" and len(numbers) != 3):
        return Step(card.place, name, "param" in lower, [])
    return Step(card.place, name, "param" in lower, numbers if scale == "list" else _swept(scale, *numbers))


def _swept(scale: str, first: float, last: float, step: float) -> list[float]:
    """LTspice ends at `last` even where that is less than a step away."""
    if scale != "lin" and min(first, last, step) > 0:
        ratio = math.log(10 if scale == "dec" else 2) / step
        return [float(f"{math.exp(value):.12g}") for value in _swept("lin", math.log(first), math.log(last), ratio)]
    if scale != "lin" or step == 0 or not abs((last - first) / step) < _MAX_STEPS:
        return []
    count = math.ceil(abs((last - first) / step) - 1e-9)
    return [float(f"{value:.14g}") for value in (*(first + math.copysign(step, last - first) * np.arange(count)), last)]


def _translate_measurement(card: Card, analyses: Collection[str], is_ltspice: bool) -> None:
    swept = [analysis for analysis in analyses if analysis != "op"]
    if len(swept) == 1 and "".join(card.words[1:2]) not in swept and (untyped := _UNTYPED.match(card.code)):
        card.splice(untyped.end(), untyped.end(), f" {swept[0]}")
    if formula := _BARE_PARAM.match(card.code):
        card.splice(formula.end(1), formula.end(2), f"='{bare(formula[2])}'")
    card.substitute(
        _BARE_FORMULA, lambda match: f"{{{match[1]}}}" if "'" not in card.code[: match.start()] else match[0]
    )
    if is_ltspice and card.words[1:2] == ["ac"]:
        # LTspice measures the magnitude of a complex voltage, and ngspice its real part.
        card.substitute(
            _AC_VOLTAGE, lambda match: ("vdb" if (match[1] or "").lower() == "db" else "vm") + (match[2] or match[3])
        )
        if re.search(r"(?<![\w.])i\w?\(", card.code, re.I):
            raise InputError(f"{card.place}: ngspice would take the real part of this current; measure it in .control")


def _translate_cycles(card: Card) -> None:
    """ngspice 39 takes LTspice's number of cycles for a phase, or ignores it. One pulse needs none."""
    if not (wave := _COUNTED_WAVE.search(card.code)):
        return
    _, end = call_arguments(card.code, wave.end())
    opening = card.code.index("(", wave.end()) + 1
    arguments = _ARGUMENT.findall(card.code[opening : end - 1].replace(",", " "))
    usual = _UNCOUNTED_ARGUMENTS[wave[1].lower()]
    cycles = spice_number(arguments[usual]) if len(arguments) > usual else 0
    if cycles == 1 and wave[1].lower() == "pulse":
        card.splice(opening, end - 1, " ".join([*arguments[: usual - 1], _NEVER]))
    elif cycles != 0:
        raise InputError(f"{card.place}: not every ngspice stops after {arguments[usual]} cycles; remove that number")


def _add_up_times(card: Card) -> None:
    """In LTspice a time with a plus sign counts from the point before."""
    if not (points := _PWL.search(card.code)):
        return
    words = _ARGUMENT.findall(points[1].replace(",", " "))
    if any(word.lower() in ("repeat", "trigger") for word in words):
        raise InputError(f"{card.place}: ngspice has no such PWL; write its points out")
    if any(time.startswith("+") for time in words[::2]):
        elapsed = "0"
        for i in range(0, len(words), 2):
            elapsed = f"{elapsed}+({bare(words[i][1:])})" if words[i].startswith("+") else f"({bare(words[i])})"
            words[i] = f"{{{elapsed}}}"
        card.splice(*points.span(1), " ".join(words))


def _with_time_step(card: Card) -> str:
    arguments = _ARGUMENT.findall(" ".join(card.code.split()))[1:]
    times = [argument for argument in arguments if argument.lower() != "uic"]
    if len(times) > 1 and times[0] == "0":
        del arguments[0]
    elif len(times) != 1:
        return card.text
    stop = arguments[0].strip("{}'")
    return " ".join([".tran", f"{{({stop})/{_STEPS}}}", *arguments])
