"""Why a task ended."""

from __future__ import annotations

import enum


class Status(enum.StrEnum):
    """Code decides by this, never by the wording of a message. The values are stored, so they never change."""

    CONVERGED = "converged"
    #: A larger budget would improve the result.
    OUT_OF_CALLS = "out of calls"
    #: It would not: the design does not pass, the model never answers, or the like.
    INCONCLUSIVE = "inconclusive"

    @classmethod
    def of(cls, converged: object) -> Status:
        """For a task that only the budget keeps from converging."""
        return cls.CONVERGED if converged else cls.OUT_OF_CALLS
