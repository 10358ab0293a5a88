"""Reading measurements from what a program prints."""

from __future__ import annotations

import contextlib
import itertools
import json
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from centrum._models.protocol import MISSING, Measured

# A talkative program must not flood the store of calls. Those that a spec names are always kept.
MAX_MEASUREMENTS = 1000

_ASSIGNMENT = re.compile(r"^[ \t]*([^=\n]{1,200})=[ \t]*(\[[^\[\]=]*\]|\S[^\n]*)", re.M)
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
# Fortran prints asterisks for a number that does not fit its field.
_NUMBER = re.compile(r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][-+]?\d+)?|inf(?:inity)?|nan)|\*{4,}", re.I)


def read_measurements(output: str, names: Sequence[str], errors: str = "") -> Measured:
    """From `name = value` lines or a JSON object, either of which may stand among other output.

    It holds `names` in their own spelling, and every other number or curve that has a name of one word.
    """
    output = _COLOUR.sub("", output)
    found = {name.strip(): value for name, value in _ASSIGNMENT.findall(output)} | _json_objects(output)
    by_lower_case = {name.lower(): name for name in found}
    measured = Measured({})
    taken = set()
    for name in names:
        printed = name if name in found else by_lower_case.get(name.lower())
        taken.add(printed)
        measured[name] = math.nan if printed is None else _value(found[printed])
        if printed is None:
            measured.reasons[name] = (f"{MISSING} {name!r}", last_lines(f"{output}\n{errors}") or "no output")
        elif np.isnan(measured[name]).any():
            measured.reasons[name] = (f"measurement {name!r} is not a number", f"{name} = {found[printed]!s:.200}")
    others = ((name, _value(text)) for name, text in found.items() if name not in taken and len(name.split()) == 1)
    measured.update(itertools.islice((item for item in others if not np.isnan(item[1]).all()), MAX_MEASUREMENTS))
    return measured


def last_lines(text: str) -> str:
    return "\n".join(text[-2000:].strip().splitlines()[-8:])[-600:]


def _json_objects(output: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    end = 0
    for opening in re.finditer(r'^[ \t]*(\{)\s*"', output, re.M):
        if opening.start(1) >= end:
            with contextlib.suppress(ValueError, RecursionError):
                content, end = json.JSONDecoder().raw_decode(output, opening.start(1))
                found |= content
    return found


def _value(printed: Any) -> Any:
    """A number, or an array for a curve. NaN for anything else."""
    entries = _entries(printed) if isinstance(printed, str) else printed if isinstance(printed, list) else [printed]
    numbers = [_number(entry) for entry in entries] or [math.nan]
    return numbers[0] if len(numbers) == 1 else np.array(numbers)


def _entries(text: str) -> list[str]:
    """The numbers with which the text begins. A unit or a remark may follow them."""
    if text.startswith("["):
        return text.strip("[] ").replace(",", " ").replace(";", " ").split()
    # One comma with no space after it is a decimal comma, and no list.
    is_packed = len(text.split()) == 1 and text.count(",") > 1
    words = text.strip(", ").split(",") if is_packed else [word.rstrip(",;") for word in text.split()]
    if not words or not _NUMBER.fullmatch(words[0]):
        return words[:1]
    row = list(itertools.takewhile(_NUMBER.fullmatch, words))
    # Numbers after a word make a row with a gap, which must fail rather than be cut short.
    return words if len(row) > 1 and any(map(_NUMBER.fullmatch, words[len(row) :])) else row


def _number(value: Any) -> float:
    if isinstance(value, str):
        # Fortran writes its exponents with D.
        value = re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", value)
        value = {"true": 1, "false": 0}.get(value.lower(), value)
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
