"""Combinations that the data may pin down, among parameters that they do not pin down one by one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import qr

from centrum._methods.fit.descent import Point
from centrum._methods.fit.domain import Domain
from centrum._methods.fit.profile import information
from centrum._types import Bools, Floats

#: A direction is worth a profile if the linearised region spans less than this share of the bounds along it.
_NARROW = 0.3
#: A parameter with less than this share of the leading one's weight is left out of a combination.
_NEGLIGIBLE = 0.1
#: Exponents this near to a multiple of 1/2 are taken for it. The profile then tests the simpler combination.
_SNAP = 0.12


def candidates(domain: Domain, best: Point, is_loose: Bools, rise: float) -> list[Floats]:
    """Directions in search coordinates, each with as few of the loose parameters as it takes."""
    if is_loose.sum() < 2 or best.jacobian is None:
        return []
    # Logarithms share one unit, so that a combination of them is a product of powers.
    units = np.where(
        domain.is_log, np.median(domain.widths[domain.is_log]) if domain.is_log.any() else 1, domain.widths
    )
    covariance = np.linalg.pinv(information(domain, best) * np.outer(units, units), hermitian=True, rtol=0)
    variances, vectors = np.linalg.eigh(covariance[np.ix_(is_loose, is_loose)])
    stiff = vectors[:, 4 * rise * variances < _NARROW**2].T
    if not len(stiff) or len(stiff) == is_loose.sum():
        stiff = stiff[:-1]
    if not len(stiff):
        return []
    leading = np.sort(qr(stiff, mode="r", pivoting=True)[1][: len(stiff)])
    directions = []
    for row in np.linalg.solve(stiff[:, leading], stiff):
        direction = np.zeros(len(units))
        direction[is_loose] = np.where(np.abs(row) < _NEGLIGIBLE, 0.0, row)
        if np.count_nonzero(direction) > 1:
            directions.append(_simplified(direction / units))
    return directions


def is_product(domain: Domain, direction: Floats) -> bool:
    return bool(domain.is_log[direction != 0].all())


def formula(domain: Domain, direction: Floats, names: Sequence[str]) -> str:
    """Such as "k1 * k2 / k3^0.5" among logarithmic parameters, and otherwise "a + 2 * b - ln(k)"."""
    text = ""
    for name, weight, is_log in zip(names, direction, domain.is_log, strict=True):
        size = f"{abs(weight):g}"
        if weight and is_product(domain, direction):
            text += f" {'*' if weight > 0 else '/'} {name}" + (f"^{size}" if size != "1" else "")
        elif weight:
            factor = f"{size} * " if size != "1" else ""
            text += f" {'+' if weight > 0 else '-'} {factor}{f'ln({name})' if is_log else name}"
    return text[3:]


def _simplified(direction: Floats) -> Floats:
    """With a first weight of 1, and the others short."""
    weights = direction / direction[np.flatnonzero(direction)[0]]
    halves = np.round(2 * weights) / 2
    rounded = np.array([float(f"{weight:.2g}") for weight in weights])
    return np.where((np.abs(weights - halves) < _SNAP) & (halves != 0), halves, rounded)
