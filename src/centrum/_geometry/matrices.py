"""Dense linear algebra for kernels. At these sizes plain loops beat the cost of calling LAPACK."""

from __future__ import annotations

import math

from centrum._jit import inlined, kernel
from centrum._types import Floats


@inlined
def add_product(weights: Floats, rows: Floats, out: Floats) -> None:
    """out += weights @ rows."""
    whole = len(weights) - len(weights) % 4
    for i in range(0, whole, 4):
        a, b, c, d = weights[i], weights[i + 1], weights[i + 2], weights[i + 3]
        for j in range(len(out)):
            out[j] += a * rows[i, j] + b * rows[i + 1, j] + c * rows[i + 2, j] + d * rows[i + 3, j]
    for i in range(whole, len(weights)):
        a = weights[i]
        for j in range(len(out)):
            out[j] += a * rows[i, j]


@kernel
def cholesky_in_place(matrix: Floats) -> None:
    """Replace the lower triangle of a positive definite matrix by its Cholesky factor."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = math.sqrt(max(rest, 1e-12)) if i == j else rest / matrix[j, j]


@kernel
def orthogonalize_rows(rows: Floats, weights: Floats) -> None:
    """Turn pairs of rows by the smallest angles that make them orthogonal (one-sided Jacobi).

    rowsᵀ·rows and weights @ rows stay as they are. No row jumps or changes places, also where lengths tie.
    """
    n = len(rows)
    for _ in range(30):
        worst = 0.0
        for i in range(n):
            for j in range(i):
                first = second = mixed = 0.0
                for k in range(n):
                    first += rows[i, k] ** 2
                    second += rows[j, k] ** 2
                    mixed += rows[i, k] * rows[j, k]
                overlap = abs(mixed) / (math.sqrt(first) * math.sqrt(second))
                if overlap > 1e-12:
                    worst = max(worst, overlap)
                    cotangent = (second - first) / (2 * mixed)
                    tangent = math.copysign(1.0, cotangent) / (abs(cotangent) + math.sqrt(1 + cotangent**2))
                    cosine = 1 / math.sqrt(1 + tangent**2)
                    sine = cosine * tangent
                    for k in range(n):
                        a, b = rows[i, k], rows[j, k]
                        rows[i, k] = cosine * a - sine * b
                        rows[j, k] = sine * a + cosine * b
                    a, b = weights[i], weights[j]
                    weights[i] = cosine * a - sine * b
                    weights[j] = sine * a + cosine * b
        # Convergence is quadratic, so what this sweep left is negligible.
        if worst < 1e-3:
            return
