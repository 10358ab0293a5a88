"""What is allowed in an SBML problem but probably a mistake."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from centrum._errors import ModelFailure
from centrum._models.outline import without_effect
from centrum._models.protocol import Model
from centrum._models.sbml.document import Document, bare
from centrum._types import Floats

#: The check of the start divides the tolerances by this.
TIGHTER = 100
#: A measurement that moves by more than this share under the tighter solve is reported.
_MOVED = 1e-3


def input_warnings(document: Document, inputs: Mapping[str, str], outputs: list[str]) -> list[str]:
    """About parameters that nothing reads, and names that stand for two things."""
    warnings = []
    unused = []
    for name, symbol in inputs.items():
        if symbol not in document.parameters:
            continue
        locals_ = document.plain.promoted.items()
        hiding = [(new, reaction) for new, (reaction, own) in locals_ if own == name]
        clashing = [(new, reaction) for new, (reaction, own) in locals_ if f"{reaction}_{own}" == name != new]
        if hiding:
            warnings.append(
                f"{name} sets the global parameter only. In the reaction {hiding[0][1]} a local one of the same name "
                f"hides it, so it has no effect there. To set that one, vary {hiding[0][0]}."
            )
        elif symbol not in document.used and symbol not in map(bare, outputs):
            unused.append(name)
        if clashing:
            warnings.append(
                f"{name} sets the global parameter of that id, and not the local one of the reaction {clashing[0][1]}. "
                f"To set that one, vary {clashing[0][0]}."
            )
    return [*warnings, *without_effect(unused, document.name, "Check the ids.")]


def missing_law_warnings(document: Document) -> list[str]:
    lawless = [name for name, reaction in document.reactions.items() if reaction.find("{*}kineticLaw") is None]
    shown = ", ".join(lawless[:5]) + ", ..." * (len(lawless) > 5)
    return [f"{document.name} gives no kinetic law for {shown}, so the rate there is 0."] if lawless else []


@dataclass
class TighterSolve:
    """Compares a design's measurements with those of the same model under smaller tolerances."""

    model: Model
    tighter: Model
    #: Per measurement, a size against which a change is judged if the value itself is smaller.
    sizes: Mapping[str, float]

    def __call__(self, x: Floats, corner: Mapping[str, Any]) -> tuple[str, ...]:
        try:
            usual = self.model(x, **corner)
            tight = self.tighter(x, **corner)
        except ModelFailure:
            return ()
        finally:
            self.model.close()
            self.tighter.close()
        moved = [name for name in usual if _differ(usual[name], tight[name], self.sizes.get(name, 0.0))]
        if not moved:
            return ()
        first = moved[0]
        change = "" if np.ndim(usual[first]) else f" ({first} from {usual[first]:.6g} to {tight[first]:.6g})"
        return (
            f"At the start, a {TIGHTER} times tighter solve changes {', '.join(moved[:5])}{change}. The course is "
            "chaotic or not resolved, or the value is lost in the integrator's error. Lower rtol or atol in [model], "
            "or raise points.",
        )


def _differ(usual: Floats, tight: Floats, least_size: float) -> bool:
    """An array is judged by its greatest entry."""
    usual, tight = np.atleast_1d(usual, tight)
    if not np.array_equal(np.isfinite(usual), np.isfinite(tight)):
        return True
    usual, tight = usual[np.isfinite(usual)], tight[np.isfinite(tight)]
    return bool((np.abs(usual - tight) > _MOVED * np.abs(tight).max(initial=least_size)).any())
