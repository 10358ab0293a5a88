"""A regulator's feedback divider, and a string of three resistors that watches its output. Both use one reference."""

import numpy as np


def measure(x: np.ndarray) -> dict[str, float]:
    top, bottom, high, window, low, reference, leakage = x
    output = reference * (1 + top / bottom) + leakage * top
    string = high + window + low
    return {
        "output": output,
        "undervoltage": reference * string / (window + low),
        "overvoltage": reference * string / low,
        "idle_current": output / (top + bottom) + output / string,
    }
