"""What may be written to a checkpoint or a saved result. Files name a class by its tag, so code is free to move."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple, TypeVar

Kind = TypeVar("Kind", bound=type)


class State:
    """An object whose attributes are all that a checkpoint must keep of it.

    Attributes hold arrays, numbers, strings, None, NumPy generators, other stored objects, and lists, tuples and
    dicts of these. Those named in `transient` are left out, and must be set by the constructor. An attribute that is
    newer than a released format needs a default on its class.
    """

    transient: ClassVar[tuple[str, ...]] = ()


class Entry(NamedTuple):
    kind: type
    #: From the name that an attribute has in older files to its present one.
    renamed: Mapping[str, str]


ENTRIES: dict[str, Entry] = {}
TAGS: dict[type, str] = {}


def stored(tag: str, renamed: Mapping[str, str] | None = None) -> Callable[[Kind], Kind]:
    """Let files hold a `State`, a dataclass or a named tuple. A released tag never changes."""

    def register(kind: Kind) -> Kind:
        if tag in ENTRIES and ENTRIES[tag].kind.__qualname__ != kind.__qualname__:
            raise TypeError(f"the tag {tag!r} already belongs to {ENTRIES[tag].kind.__qualname__}")
        ENTRIES[tag] = Entry(kind, renamed or {})
        TAGS[kind] = tag
        return kind

    return register
