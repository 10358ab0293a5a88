"""kind = "spice"."""

from __future__ import annotations

import re
from pathlib import Path

from centrum._models.bundle import Bundle
from centrum._models.outline import Built, Kind, Outline, without_effect
from centrum._models.spice.deck import Deck, make_deck
from centrum._models.spice.includes import locate
from centrum._models.spice.model import SECTION, SpiceModel, find_ngspice
from centrum._models.spice.netlist import Netlist

_DATA_FILE = re.compile(r"""(?:\b\w*file\s*=\s*|^\s*(?:pre_)?(?:osdi|codemodel)\s+|^\s*load\s+)"?([^\s"]+)""", re.I)


def _build(outline: Outline) -> Built:
    table = outline.model
    path = outline.required_path("file", "circuit.cir")
    outline.require_specs("name = { min = ..., max = ... }, named after the netlist's .meas cards")
    with table.about("file"):
        netlist = Netlist(path)
    has_sections = SECTION not in netlist.parameters
    outline.require_numeric_corners(apart_from=SECTION if has_sections else "")
    decks = {"": _checked_deck(netlist, outline)}
    unused = netlist.unused([name for _, name in outline.inputs()])
    for settings in outline.corners.values() if has_sections else ():
        if SECTION in settings and (section := str(settings[SECTION])) not in decks:
            with outline.root.table("corners").about(SECTION):
                variant = Netlist(path, section)
            decks[section] = _checked_deck(variant, outline)
            unused = variant.unused(unused)
    with table.about("kind"):
        find_ngspice()
    extras = _files_that_ngspice_opens(netlist, path.parent)
    outline.add_files(extras)
    model = SpiceModel(path.name, outline.parameters, outline.measurements, table.positive("timeout"), decks, extras)
    own_values = {name: value for name in outline.parameters if (value := netlist.value_of(name)) is not None}
    return Built(model, own_values, doubts=without_effect(unused, path.name, "Write {name} as a part's value."))


def _checked_deck(netlist: Netlist, outline: Outline) -> Deck:
    spellings: dict[str, str] = {}
    for table, name in outline.inputs():
        if name == SECTION and table.place == "corners" and SECTION not in netlist.parameters:
            continue
        if (first := spellings.setdefault(name.lower(), name)) != name:
            raise table.error(name, f"is the same as {first} to SPICE, which ignores case; give it once, spelt one way")
        with table.about(name):
            netlist.require_parameter(name)
    for name in outline.measurements:
        with outline.root.table("specs").about(name):
            netlist.require_measurement(name)
    return make_deck(netlist, list(spellings), [name.lower() for name in outline.measurements])


def _files_that_ngspice_opens(netlist: Netlist, folder: Path) -> Bundle:
    """Its start-up file, tables of code models, and compiled devices, where they lie in the netlist's folder."""
    bundle = Bundle(folder)
    cards = (card for card in netlist.cards if card.in_script or card.keyword == ".model")
    for written in (".spiceinit", *(name for card in cards for name in _DATA_FILE.findall(card.code))):
        if (path := locate(written, folder)) and path.resolve().is_relative_to(folder.resolve()):
            bundle.add(path)
    return bundle


KIND = Kind(_build, ("file", "files", "timeout"))
