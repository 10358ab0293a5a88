"""What every algorithm is to the runner."""

from __future__ import annotations

from typing import Any

from centrum._evaluate.outcome import Outcome
from centrum._stored import State
from centrum._types import Floats


class Algorithm(State):
    """Asks for points and is told what became of them. It never calls a model, prints or touches a file."""

    done: bool = False
    #: Whether outcomes must hold `measurements`, which take time to gather.
    wants_measurements: bool = False

    def ask(self, limit: int) -> Floats:
        """From 1 to `limit` points, shape (k, n). No points means that `limit` is too few to go on."""
        raise NotImplementedError

    def tell(self, points: Floats, outcome: Outcome) -> None:
        raise NotImplementedError

    def advance(self, oracle: Any, limit: int) -> tuple[int, Floats | None]:
        """Optionally take many steps in compiled code, with the same effect as ask and tell.

        Returns the calls spent, and the batch at which the oracle had no regular answer, if that ended the stretch.
        """
        return 0, None
