"""A switched-capacitor low-pass filter for pulse-code modulation, with parasitic capacitances.

The circuit is that of Storn, IEEE Transactions on Evolutionary Computation 3 (1999) 22-34: an RC pre-filter and two
biquads, clocked at 128 and 32 kHz.
"""

import numba
import numpy as np

GAMMA, EPSILON = 0.05, 0.005  # the parasitic effects
ALPHA, BETA = 1 + GAMMA / 2, 1 + EPSILON

# The gain at 0 Hz is exactly 1 for every design, which meets the mask, so the grid leaves it out.
FREQUENCIES = np.concatenate([np.arange(50.0, 5000, 50), np.arange(5000.0, 16001, 200)])
WARPED_128K = np.tan(np.pi * FREQUENCIES / 128e3) ** 2
WARPED_32K = np.tan(np.pi * FREQUENCIES / 32e3) ** 2


def measure(designs: np.ndarray) -> dict[str, np.ndarray]:
    """The gain at each frequency, for one design per row."""
    return {"gain": gains(np.ascontiguousarray(designs, dtype=float))}


@numba.njit(cache=True, error_model="numpy")
def gains(designs: np.ndarray) -> np.ndarray:
    gain = np.empty((len(designs), len(FREQUENCIES)))
    for row in range(len(designs)):
        v1, v12, v32, v132, v532, v13, v33, v133, v533 = designs[row]
        zeros2, poles2 = quadratic(v12, v32, v132), quadratic(v12, v32 + v532, v132)
        zeros3, poles3 = quadratic(v13, v33, v133), quadratic(v13, v33 + v533, v133)
        for i in range(len(FREQUENCIES)):
            numerator = squared_size(zeros2, WARPED_128K[i]) * squared_size(zeros3, WARPED_32K[i])
            denominator = squared_size(poles2, WARPED_128K[i]) * squared_size(poles3, WARPED_32K[i])
            gain[row, i] = np.sqrt(numerator / (denominator * (1 + (FREQUENCIES[i] * v1) ** 2)))
    return gain


@numba.njit(cache=True)
def quadratic(v1: float, v3: float, v13: float) -> tuple[float, float]:
    """The a and b of a biquad's polynomial a w² + b w + ALPHA²."""
    return (v3 - GAMMA / 2) * (v1 * BETA + GAMMA / 2) + v13 * GAMMA / 2, ALPHA * (v3 - v13 + v1 * BETA)


@numba.njit(cache=True)
def squared_size(coefficients: tuple[float, float], warped: float) -> float:
    """The polynomial's squared magnitude at w = j tan(pi f / clock), where `warped` is that tangent squared."""
    a, b = coefficients
    return (ALPHA**2 - a * warped) ** 2 + b**2 * warped
