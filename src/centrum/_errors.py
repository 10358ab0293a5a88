"""Every error that centrum raises on purpose."""

from __future__ import annotations


class CentrumError(Exception):
    """Base of all of centrum's errors. The message names the cause and the remedy."""


class InputError(CentrumError, ValueError):
    """An argument, a file or a model's answer is not what centrum can work with."""


class ModelChanged(InputError):
    """A checkpoint is refused, because the model no longer answers as it did."""


class ModelError(CentrumError):
    """The model raised an exception or ended its process."""


class RegionError(CentrumError):
    """The feasible region was not found, is unbounded, or has no volume."""

    #: The fields that all results share, such as `n_evals`, of the run that ended with this error.
    report: dict | None = None


class ModelFailure(CentrumError):
    """Raised by a model that has no answer for one point. The call is counted as failed and the run goes on.

    `cause` is a short label by which failures are grouped; `detail` is the simulator's own message.
    """

    def __init__(self, cause: str, detail: str = "") -> None:
        super().__init__(cause, detail)
        self.cause = cause
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.cause}: {self.detail}" if self.detail else self.cause


class WriteFailed(RuntimeWarning):
    """A checkpoint or the store could not be written. The run goes on."""
