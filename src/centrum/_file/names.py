"""Finding what a written name stands for: one name, perhaps in another letter case, or all that match a pattern."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Iterable

_WILDCARD = re.compile(r"(\*\*|\*|\?|(?<=.)\[[\w-]+\])")
_NEAREST_SHOWN = 6


def find_name(name: str, known: Collection[str], ignores_case: bool) -> str | None:
    """The known name in its own spelling."""
    if name in known:
        return name
    alike = [other for other in known if other.lower() == name.lower()] if ignores_case else []
    return alike[0] if len(alike) == 1 else None


def is_pattern(name: str) -> bool:
    return bool(_WILDCARD.search(name))


def fixed_letters(pattern: str) -> int:
    """The more a pattern has, the more specific it is."""
    return len(_WILDCARD.sub("", pattern))


def matches(pattern: str, names: Iterable[str], ignores_case: bool) -> list[str]:
    """`*` is any text without a dot, so that "R*" stays out of subcircuits and models. `**` crosses dots."""
    pieces = [piece for piece in _WILDCARD.split(pattern.lower() if ignores_case else pattern) if piece]
    return [name for name in names if _fits(pieces, name.lower() if ignores_case else name)]


def nearest_names(pattern: str, names: Collection[str]) -> str:
    """The remedy for a pattern that matches nothing."""
    if deeper := matches(f"**.{pattern}", names, ignores_case=True):
        return f"{'**.' + pattern!r} would match {', '.join(deeper[:_NEAREST_SHOWN])}"
    spellings = {name.lower(): name for name in names}
    near = difflib.get_close_matches(_WILDCARD.sub("", pattern).lower(), spellings, n=_NEAREST_SHOWN, cutoff=0)
    return f"the nearest names are {', '.join(spellings[name] for name in near)}" if near else "there are no names"


def _fits(pieces: list[str], name: str) -> bool:
    """Follows all ways to match at once, where a regular expression could backtrack for hours on "*a*a*a*..."."""
    places = {0}
    for piece in pieces:
        if piece in ("*", "**"):
            stops = {place: name.find(".", place) if piece == "*" else -1 for place in places}
            places = {
                end for place, stop in stops.items() for end in range(place, (stop if stop >= 0 else len(name)) + 1)
            }
        elif piece == "?" or _WILDCARD.fullmatch(f"_{piece}", 1):
            places = {place + 1 for place in places if place < len(name) and _is_one_of(name[place], piece)}
        else:
            places = {place + len(piece) for place in places if name.startswith(piece, place)}
    return len(name) in places


def _is_one_of(letter: str, piece: str) -> bool:
    if piece == "?":
        return letter != "."
    return any(first <= letter <= (last or first) for first, last in re.findall(r"(\w)(?:-(\w))?", piece))
