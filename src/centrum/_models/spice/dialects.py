"""Cards as other simulators and schematic editors write them, put into ngspice's words.

A card is translated where its meaning is certain. Where ngspice would silently read something else, it is refused.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

from centrum._errors import InputError
from centrum._models.spice.cards import Card
from centrum._models.spice.expression import PROBE, bare, call_arguments, names_in, spice_number
from centrum._models.spice.fields import Field, after_nodes, fields, keyed, positional, value_fields

_PARAM_WITHOUT_SIGN = re.compile(r"\s*\.para\w*(?:\s+[^\W\d]\w*\s+(?:\{[^{}]*\}|[^\s{}=]+))+\s*$", re.I)
_NAME_AND_VALUE = re.compile(r"(?<=\s)([^\W\d]\w*)\s+(\{[^{}]*\}|[^\s{}=]+)")
_NUMBER = r"(?<![\w.])(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_MIL = re.compile(rf"{_NUMBER}mil", re.I)
_SUFFIX_A = re.compile(rf"{PROBE.pattern}|({_NUMBER})(a[a-z]*)\b", re.I)
_INFIX = re.compile(r"(\d+)(meg|[rkmunpµ])(\d+)(?:[fhΩ]|ohms?)?")
_LTSPICE_DRAW = re.compile(r"(?<![\w.])(mc|flat|gauss)(?=\s*\()", re.I)
_MECHANICAL = re.compile(r"(j|p|tp|h|mh|fid)\d+")
_OLD_END = re.compile("end(if|while|repeat|foreach)", re.I)
# What a data sheet says of a part. LTspice keeps it for the bill of materials.
_RATINGS = {
    "r": ("tol", "pwr", "mfg", "pn"),
    "c": ("tol", "v", "irms", "mfg", "pn", "type", "mtbf", "pppkg"),
    "l": ("tol", "ipk", "mfg", "pn"),
    ".": ("mfg", "type", "iave", "vpk", "ipk", "diss", "vceo", "icrating"),
}
_PSPICE_WORDS = re.compile(
    r"(?<![\w.])(?:if|pwrs|stp)\s*\(|\b(?:[vi]switch|t_abs|t_measured|t_rel_global|ut?gate|u[eg]ff|uio)\b|\bako:"
)
_LTSPICE_WORDS = re.compile(r"(?<![\w.])(?:up|dn)lim\s*\(|\bnoiseless\b")
_IDEAL_DIODE = re.compile(r"\s*\.model\s+\S+\s+d\b.*\b(?:ron|roff|vfwd|vrev|rrev|ilimit)\s*=", re.S)


def mend_syntax(card: Card) -> None:
    """LTspice takes `.param R 1k`. Old scripts close a block with `endif`, which ngspice no longer knows."""
    if card.in_script and _OLD_END.fullmatch(card.keyword):
        card.substitute(_OLD_END, lambda _: "end")
    if card.is_param and _PARAM_WITHOUT_SIGN.match(card.code):
        card.substitute(_NAME_AND_VALUE, lambda match: f"{match[1]}={match[2]}")


def drop_unmodelled(card: Card) -> bool:
    """KiCad writes `U4 __U4` for a symbol without a model. Only a connector or the like may be left out."""
    if card.is_part and card.keyword[0] in "rcl" and len(card.words) == 3 and "=" not in card.code:
        raise InputError(f"{card.place}: {card.name} has no value; give it one")
    if card.words[1:] != [f"__{card.keyword}"]:
        return False
    if not _MECHANICAL.fullmatch(card.keyword):
        raise InputError(f"{card.place}: {card.name} has no model; give it one, or exclude it from the simulation")
    card.comment_out()
    return True


def make_numbers_plain(card: Card) -> None:
    """Rewrite the numbers that ngspice would misread, or that its versions read differently."""
    code = card.code.lower()
    if not (card.is_part or card.is_param or card.keyword.startswith((".model", ".subckt", ".meas", ".dc"))):
        return
    has_infix = card.keyword[0] in "rcl" or card.is_param
    if not (has_infix or "mil" in code or re.search(r"[\d.]a", code)):
        return
    for field in (field for field in reversed(value_fields(card)) if not field.text.startswith('"')):
        written = card.code[field.start : field.end]
        if (mil := _MIL.search(field.text)) and (
            card.is_param or spice_number(field.text) is None or field.text[0] in "{'"
        ):
            raise InputError(
                f"{card.place}: ngspice reads {mil[0]} in an expression as {mil[0][:-2]}; write it in metres, "
                f"as {spice_number(mil[0]):g}"
            )
        if has_infix and (infix := _INFIX.fullmatch(field.text)) and not _names_a_model(card, field):
            card.splice(field.start, field.end, f"{infix[1]}.{infix[3]}{infix[2].replace('r', '')}")
        elif (plain := _SUFFIX_A.sub(lambda match: _without_suffix_a(match, card), written)) != written:
            card.splice(field.start, field.end, " ".join(plain.split()) if field.key else plain.replace("\n", " "))


def _names_a_model(card: Card, field: Field) -> bool:
    return not field.key and sum(spice_number(other.text) is not None for other in after_nodes(card)) > 1


def _without_suffix_a(match: re.Match[str], card: Card) -> str:
    """To ngspice 39, LTspice and PSpice, 2A is two amperes. To ngspice 46 it is 2e-18."""
    number, suffix = match[1], match[2]
    if not number:
        return match[0]
    if suffix.lower() == "af" or (card.keyword[0] == "c" and suffix == "a"):
        return repr(float(number) * 1e-18)
    if suffix != "a" or card.keyword[0] == "i" or "e" in number.lower():
        return number
    raise InputError(f"{card.place}: {match[0]} can be amperes or atto; write {number} or {number}e-18")


def drop_ratings(card: Card) -> dict[str, str]:
    """Take the data-sheet fields off a part or a model, and return them."""
    ratings = _RATINGS.get(card.keyword[0], ()) if card.is_part or card.keyword == ".model" else ()
    if not any(rating in card.code.lower() for rating in ratings):
        return {}
    dropped = [field for field in fields(card) if field.key in ratings]
    if card.keyword == ".model":
        # Compact models and code models have a numeric `type` of their own.
        is_discrete = re.match(r"(d|npn|pnp|[np]jf|vdmos)\b", "".join(card.words[2:3]))
        dropped = [field for field in dropped if is_discrete and not (field.key == "type" and field.text[:1] in "+-1")]
    for field in reversed(dropped):
        card.splice(field.head, field.end, "")
    return {field.key: field.text for field in dropped}


def add_parasitics(card: Card) -> None:
    """LTspice's Rser, Lser, Rpar and Cpar become parts of their own."""
    if card.keyword[0] not in "vlc" or not card.is_part:
        return
    given = {key: field for key, field in keyed(card).items() if key in ("rser", "lser", "rpar", "cpar")}
    values = {key: " ".join(card.code[field.start : field.end].split()) for key, field in given.items()}
    values = {key: value for key, value in values.items() if spice_number(value) != 0}
    if len(positional(card)) < 3 or not given:
        return
    if values and "m" in keyed(card):
        raise InputError(f"{card.place}: cannot combine m= with {next(iter(values))}=; write the parasitics as parts")
    if card.keyword[0] == "c" and {"rpar", "cpar"} & set(values) and {"rser", "lser"} & set(values):
        raise InputError(f"{card.place}: cannot tell where series and parallel parasitics meet; write them as parts")
    for field in sorted(given.values(), key=lambda field: -field.start):
        card.splice(field.head, field.end, "")
    _, first, second = positional(card)[:3]
    outer = inner = card.code[first.start : first.end]
    for key, value in values.items():
        name = f"{key.capitalize()}_{card.name}"
        if key.endswith("par"):
            card.add(f"{name} {outer} {card.code[second.start : second.end]} {value}")
        else:
            card.add(f"{name} {inner} {name.lower()}_node {value}")
            inner = f"{name.lower()}_node"
    card.splice(first.start, first.end, inner)


def rename_draws(card: Card, own_functions: Iterable[str]) -> None:
    """LTspice's mc(x, y), flat(x) and gauss(x) have equals among ngspice's functions."""
    for match in reversed(list(_LTSPICE_DRAW.finditer(card.code))):
        spans, end = call_arguments(card.code, match.end())
        name = match[0].lower()
        if name in own_functions or len(spans) != (2 if name == "mc" else 1):
            continue
        if name == "gauss":
            card.splice(end - 1, end - 1, ",1")
        card.splice(match.start(), spans[0][0], {"mc": "unif(", "flat": "aunif(0,", "gauss": "agauss(0,"}[name])


def define_pi(title: Card, cards: list[Card]) -> None:
    mentions = [card for card in cards if "pi" in card.code.lower() and not card.in_script and card.keyword[0] != "b"]
    found = [field for card in mentions for field in value_fields(card)]
    is_defined = any(card.is_param and "pi" in keyed(card) for card in mentions)
    if not is_defined and any("pi" in names_in(field.text) for field in found):
        title.add(f".param pi={math.pi!r}")


def compatibility_mode(cards: list[Card], own_functions: Iterable[str]) -> str:
    """The value of `ngbehavior` that these cards call for, or nothing. A mode also changes what plain cards mean."""
    codes = [
        card.code.lower() for card in cards if not card.in_script and not card.keyword.startswith((".if", ".else"))
    ]
    own = tuple(own_functions)
    words = (match[0] for code in codes for match in _PSPICE_WORDS.finditer(code))
    is_pspice = any(word.rstrip("( \t\n") not in own for word in words)
    is_pspice |= "limit" not in own and any(map(_has_clamp, codes))
    is_ltspice = any(_LTSPICE_WORDS.search(code) or _IDEAL_DIODE.match(code) for code in codes)
    if is_pspice or is_ltspice:
        return "lt" * is_ltspice + "ps" * is_pspice + "a"
    # As HSPICE does, PDKs choose a transistor's bin by the width of one finger.
    has_bins = any(re.match(r"\s*\.model\s+\S+\.\d+\s", code) for code in codes)
    return "hsa" if has_bins and any(card.keyword[0] == "m" and "nf" in keyed(card) for card in cards) else ""


def _has_clamp(code: str) -> bool:
    calls = re.finditer(r"(?<![\w.])limit(?=\s*\()", code) if "limit" in code else ()
    return any(len(call_arguments(bare(code[call.end() :]), 0)[0]) == 3 for call in calls)
