"""The result of minimize_cost."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from centrum._format import engineering, percent, percent_interval, printable
from centrum._problem.goal import Grade, size_of
from centrum._problem.space import Space
from centrum._problem.tolerance import Tolerance
from centrum._problem.values import SERIES
from centrum._run.result import BULK, POINT, Result
from centrum._storage.export import data_frame, write_columns
from centrum._stored import stored
from centrum._tasks.estimate_yield import YieldResult
from centrum._types import Floats

_COLUMNS = ("name", "value", "series", "tolerance", "grade", "price")


@stored("result.cost")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CostResult(Result):
    """The cheapest design at a required yield, as `minimize_cost` returns it.

    Parameters
    ----------
    x, tolerances : ndarray
        The nominal values, and the tolerances in the form in which they were given. An exact parameter has 0.
    cost : float
        Of this design.
    value, interval, loss, loss_interval
        The yield and the loss, 1 - yield, with their 95% intervals, from fresh parts.
    min_yield, each_spec
        What was required.
    reached : bool
        False if no design with that yield was found. This one then has the highest yield found.
    limiting_spec : str or None
        The spec that is nearest to failing, or that keeps the yield out of reach.
    yield_by_spec : mapping
        Of the fresh parts, the share that meets each spec.
    continuous_cost : float or None
        With allowed values or grades, about what the cost would be if anything between them could be bought.
    parts : tuple of mappings
        The parts list, with "name", "value", "series", "tolerance", "grade" and "price". `to_csv` writes it.
    curve : tuple of mappings
        The cheapest designs at several yields, with "yield", "cost", "x", "tolerances" and whether it is the "chosen"
        one. These yields are predictions of the fit.
    fresh : YieldResult
        All that the fresh parts showed.

    Examples
    --------
    >>> import centrum
    >>> problem = centrum.Problem(lambda x: x[0], [100], specs=(97, 103), bounds=[(90, 110)], names=["R"])
    >>> result = centrum.minimize_cost(problem, min_yield=1, grades={"R": {0.05: 1, 0.02: 2, 0.01: 4}}, rng=1)
    >>> result.cost, result.parts[0]["grade"]
    (2.0, '2%')
    """

    x: Floats = field(metadata=POINT)
    tolerances: Floats = field(metadata=POINT)
    cost: float
    value: float
    interval: tuple[float, float]
    loss: float
    loss_interval: tuple[float, float]
    min_yield: float
    each_spec: bool
    reached: bool
    limiting_spec: str | None
    yield_by_spec: Mapping[str, float]
    continuous_cost: float | None
    parts: tuple[Mapping[str, Any], ...]
    curve: tuple[Mapping[str, Any], ...]
    fresh: YieldResult = field(metadata=BULK)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the parts list.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        cells = [[part[key] for part in self.parts] for key in _COLUMNS]
        cells[-1] = ["" if price is None else repr(price) for price in cells[-1]]
        write_columns(list(zip(_COLUMNS, cells, strict=True)), path)

    def to_dataframe(self) -> Any:
        """The parts list as a pandas DataFrame."""
        return data_frame({key: [part[key] for part in self.parts] for key in _COLUMNS})

    def _rows(self) -> list[tuple[str, str]]:
        rows = [("cost", engineering(self.cost, 5)), ("yield", percent_interval(self.value, self.interval))]
        if self.continuous_cost is not None:
            rows.append(("with any values", f"about {engineering(self.continuous_cost, 3)}"))
        if self.limiting_spec is not None:
            rows.append(("tightest spec", self.limiting_spec))
        for part in self.parts:
            price = "" if part["price"] is None else f"at {engineering(part['price'])}"
            words = (engineering(part["value"], 6), part["series"], part["grade"], price)
            rows.append((printable(part["name"]), "  ".join(word for word in words if word)))
        others = [
            f"{engineering(point['cost'])} at {percent(point['yield'])}" for point in self.curve if not point["chosen"]
        ]
        return [*rows, ("at other yields", ", ".join(others))] if others else rows


def parts_list(
    space: Space, x: Floats, tolerances: Sequence[Tolerance | None], grades: Sequence[Grade | None]
) -> tuple[dict[str, Any], ...]:
    rows = zip(space.names, x.tolist(), space.values, tolerances, grades, strict=True)
    return tuple(
        {
            "name": name,
            "value": value,
            "series": allowed.kind if allowed is not None and allowed.kind in SERIES else "",
            "tolerance": size_of(tolerance),
            "grade": _grade_text(tolerance),
            "price": None if grade is None else grade.price,
        }
        for name, value, allowed, tolerance, grade in rows
    )


def _grade_text(tolerance: Tolerance | None) -> str:
    if tolerance is None:
        return ""
    size = size_of(tolerance)
    return f"±{engineering(size)}" if tolerance.relative is None else f"{100 * size:.4g}%"
