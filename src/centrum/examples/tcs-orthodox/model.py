"""The orthodox two-component system: a kinase HK with one site passes phosphate to a response regulator RR."""

import numba
from numpy import float64
from numpy.typing import NDArray

from centrum.applications import EQUATIONS, TwoComponentSystem


@numba.cfunc(EQUATIONS, cache=True, fastmath={"contract"})
def equations(k: NDArray[float64], signal: float, state: NDArray[float64], derivative: NDArray[float64]) -> None:
    """The state is [HK] and [RRp]. Each protein's total is 1."""
    k1, k2, k3, k4, k5 = k[0], k[1], k[2], k[3], k[4]
    hk, rrp = state[0], state[1]
    transfer = k2 * (1 - hk) * (1 - rrp) - k4 * hk * rrp
    derivative[0] = transfer + k3 * (1 - hk) - k1 * signal * hk
    derivative[1] = transfer - k5 * rrp


system = TwoComponentSystem(equations, start=(1.0, 0.0), n_rates=5)
fast_response = system.fast_response
steady_output = system.steady_output
noise_rejection = system.noise_rejection
signal_reproduction = system.signal_reproduction
