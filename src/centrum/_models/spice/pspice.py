"""PSpice's DEV and LOT tolerances, and its models that scale a part's value, in ngspice's words."""

from __future__ import annotations

import re
from typing import NamedTuple

from centrum._errors import InputError
from centrum._models.spice.cards import Card
from centrum._models.spice.circuit import Circuit, Definition
from centrum._models.spice.expression import bare, spice_number
from centrum._models.spice.fields import after_nodes, fields, keyed

_TOLERANCE = re.compile(r"(?<![\w.])(dev|lot)((?:\s*/\s*\w+)*)(?:\s*=\s*|\s+)(\{[^}]*\}|[\d.][\w.+-]*)(\s*%)?", re.I)
_MODEL_KIND = re.compile(r"\s*\S+\s+\S+\s+([a-z]+)", re.I)
_DEFAULT = re.compile(r"\bdistribution\s*=\s*(\w+)", re.I)
#: The parameter of each such model by which PSpice multiplies the part's value. ngspice takes it for a default.
_MULTIPLIERS = {"res": "r", "cap": "c", "ind": "l"}
# In PSpice a Gaussian tolerance is one standard deviation.
_DRAWS = {"uniform": "aunif(0,1)", "gauss": "agauss(0,1,1)"}


class _Tolerance(NamedTuple):
    key: str
    #: "dev" strays in each part by itself, "lot" in all parts of the model together.
    kind: str
    draw: str
    size: str
    is_relative: bool


#: By parameter, each tolerance with the expression of its draw.
_Deviations = dict[str, list[tuple[_Tolerance, str]]]


def translate_models(circuit: Circuit, has_statistics: bool) -> bool:
    """Returns whether that changes a nominal value."""
    options = " ".join(card.code for card in circuit.top.definition.cards if card.keyword.startswith(".opt"))
    distribution = "".join(_DEFAULT.findall(options)[-1:]).lower() or "uniform"
    deviations: dict[Card, _Deviations] = {}
    multipliers: dict[Card, str] = {}
    for definition in circuit.definitions:
        for part in definition.parts:
            if not (found := definition.model_of(part)):
                continue
            scope, field = found
            model = scope.models[field.text][0]
            if model not in deviations:
                tolerances = _take_tolerances(model, distribution, has_statistics)
                deviations[model] = _with_draws(model, tolerances)
                multipliers[model] = _take_multiplier(model)
            _apply(part, definition, model, deviations[model], multipliers[model])
    return any(multiplier and spice_number(multiplier) != 1 for multiplier in multipliers.values())


def _take_tolerances(model: Card, default: str, has_statistics: bool) -> list[_Tolerance]:
    """Each follows the parameter that it is about."""
    found = []
    lower = model.code.lower()
    matches = list(_TOLERANCE.finditer(model.code)) if "dev" in lower or "lot" in lower else []
    for match in matches:
        before = [field.key for field in fields(model) if field.key and field.head < match.start()]
        keys = [key for key in before if key not in ("dev", "lot", *_DRAWS)]
        options = re.findall(r"\w+", match[2].lower()) or [default]
        if not has_statistics:
            continue
        if not keys or len(options) > 1 or options[0] not in _DRAWS:
            raise InputError(
                f"{model.place}: cannot sample {' '.join(match[0].split())}; only a DEV or LOT that is uniform or "
                "GAUSS, and has no tracking number, is understood. Rewrite it, or set statistics = false"
            )
        size = f"({bare(match[3])})" + "/100" * bool(match[4])
        found.append(_Tolerance(keys[-1], match[1].lower(), _DRAWS[options[0]], size, bool(match[4])))
    for match in reversed(matches):
        model.splice(*match.span(), "")
    return found


def _with_draws(model: Card, found: list[_Tolerance]) -> _Deviations:
    deviations: _Deviations = {}
    for tolerance in found:
        draw = tolerance.draw
        if tolerance.kind == "lot":
            # A random parameter is drawn at each use, and one that is computed from it only once.
            stem = re.sub(r"\W", "_", f"lot_{model.name}_{tolerance.key}", flags=re.A)
            model.add(f".param {stem}={{{draw}}}")
            model.add(f".param {stem}_once={{{stem}}}")
            draw = f"{stem}_once"
        deviations.setdefault(tolerance.key, []).append((tolerance, draw))
    return deviations


def _take_multiplier(model: Card) -> str:
    kind = _MODEL_KIND.match(model.code)
    if not kind or not (key := _MULTIPLIERS.get(kind[1].lower())):
        return ""
    model.splice(*kind.span(1), key)
    if not (field := keyed(model).get(key)):
        return "1"
    model.splice(field.head, field.end, "")
    return bare(field.text)


def _strayed(nominal: str, deviations: list[tuple[_Tolerance, str]]) -> str:
    shares = "".join(f"+{tolerance.size}*{draw}" for tolerance, draw in deviations if tolerance.is_relative)
    amounts = "".join(f"+{tolerance.size}*{draw}" for tolerance, draw in deviations if not tolerance.is_relative)
    return f"(({nominal})*(1{shares}){amounts})"


def _apply(part: Card, definition: Definition, model: Card, deviations: _Deviations, multiplier: str) -> None:
    others = dict(deviations)
    found = definition.model_of(part)
    assert found
    values = [field for field in after_nodes(part) if field != found[1]]
    if multiplier and values and (part.keyword[0] in deviations or spice_number(multiplier) != 1):
        factor = _strayed(multiplier, others.pop(part.keyword[0], []))
        scaled = f"{{({bare(values[0].text)})*{factor}}}"
        # With an expression for its value, ngspice finds the model only before a key.
        start, end = min(values[0].start, found[1].start), max(values[0].end, found[1].end)
        part.splice(start, end, f"{found[1].text} {part.keyword[0]}={scaled}")
    if others:
        name = f"{model.name}_{part.name}"
        found = definition.model_of(part)
        assert found
        part.splice(found[1].start, found[1].end, name)
        copy = part.add(" ".join([".model", name, *model.code.split()[2:]]))
        for key, strays in others.items():
            field = keyed(copy)[key]
            copy.splice(field.start, field.end, f"{{{_strayed(bare(field.text), strays)}}}")
