"""The commands that we put into a script, or in the place of its own, so that it runs unattended and reports."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

from centrum._models.spice.cards import Card
from centrum._models.spice.curves import Curve
from centrum._models.spice.loops import giving_cards
from centrum._models.spice.script import QUITS, Script, defined

#: What ngspice prints for one value of the script, or while it writes the curves, stands between these words.
VALUE_BEGINS, CURVES_BEGIN, ENDS = "centrum-value", "centrum-curves", "centrum-done"


def raw_file(curve: int) -> str:
    return f"curve{curve}.raw"


def writing(curves: Sequence[Curve]) -> list[str]:
    """Commands that write each curve from every plot. Those of other analyses are passed over in reading."""
    if not curves:
        return []
    return [
        f"echo {CURVES_BEGIN}",
        "set filetype=binary appendwrite",
        "set centrum_current = $curplot",
        "foreach centrum_plot $plots",
        "strcmp centrum_other $centrum_plot const",
        "if $centrum_other ne 0",
        "setplot $centrum_plot",
        *(f"write {raw_file(i)} ({curve.expression})" for i, curve in enumerate(curves)),
        "end",
        "end",
        "setplot $centrum_current",
        "unset appendwrite",
        f"echo {ENDS}",
    ]


def stand_in(script: Script, card: Card, names: Collection[str], curves: Sequence[Curve]) -> str:
    """The text that runs in the place of a command. `names` are the measurements that the script gives."""
    if script.is_needless(card):
        return "*"
    prefix = "*#" if card.text.startswith("*#") else ""
    own = card.text.removeprefix(prefix)
    lines = [] if card.keyword == "print" else [own]
    if card.keyword in ("destroy", *QUITS):
        lines = [*writing(curves), own]
    for name in (name for name in defined(card) if name in names and card in giving_cards(script, name)):
        opening = f"echo {VALUE_BEGINS} {list(script.blocks).index(card)} {script.number_of(name)}"
        # A whole waveform would take long to print.
        printing = [f"if length({name}) = 1", f"print {name}", "end"]
        if card.keyword == "print":
            lines += [opening, *printing, f"echo {ENDS}"]
        elif card.keyword == "echo":
            lines = [opening, re.split(r"\s>", own)[0], "echo", f"echo {ENDS}"]
        else:
            lines = [opening, own, *(printing if card.keyword != "meas" else []), f"echo {ENDS}"]
    return "\n".join(prefix + line for line in lines) or "*"
