"""The unorthodox two-component system: phosphate hops along the kinase's sites H1, D1, H2 to the regulator RR."""

import numba
from numpy import float64
from numpy.typing import NDArray

from centrum.applications import EQUATIONS, TwoComponentSystem


@numba.cfunc(EQUATIONS, cache=True, fastmath={"contract"})
def equations(k: NDArray[float64], signal: float, state: NDArray[float64], derivative: NDArray[float64]) -> None:
    """The state is [HK1] to [HK7] and [RRp]. Each protein's total is 1.

    Phosphorylated sites: HK1 none, HK2 H1, HK3 D1, HK4 H2, HK5 H1 and D1, HK6 H1 and H2, HK7 D1 and H2, HK8 all.
    """
    k1, k2, k3, k4, k5, k6, k7, k8, k9 = k[0], k[1], k[2], k[3], k[4], k[5], k[6], k[7], k[8]
    hk1, hk2, hk3, hk4, hk5, hk6, hk7 = state[0], state[1], state[2], state[3], state[4], state[5], state[6]
    hk8, rrp = 1 - ((hk1 + hk2) + (hk3 + hk4) + (hk5 + hk6 + hk7)), state[7]

    # Net flows, named by the two states. The signal phosphorylates H1,
    on = k1 * signal
    f12, f35, f46, f78 = on * hk1 - k8 * hk2, on * hk3 - k8 * hk5, on * hk4 - k8 * hk6, on * hk7 - k8 * hk8
    # H1 passes to D1, and D1 to H2,
    f23, f67, f34, f56 = k2 * hk2, k2 * hk6, k3 * hk3 - k5 * hk4, k3 * hk5 - k5 * hk6
    # D1 loses its phosphate,
    f31, f52, f74, f86 = k6 * hk3, k6 * hk5, k6 * hk7, k6 * hk8
    # and H2 trades with the regulator.
    to, back = k4 * (1 - rrp), k7 * rrp
    f41, f62, f73, f85 = to * hk4 - back * hk1, to * hk6 - back * hk2, to * hk7 - back * hk3, to * hk8 - back * hk5

    derivative[0] = f31 + f41 - f12
    derivative[1] = f12 + f52 + f62 - f23
    derivative[2] = f23 + f73 - f31 - f34 - f35
    derivative[3] = f34 + f74 - f41 - f46
    derivative[4] = f35 + f85 - f52 - f56
    derivative[5] = f46 + f56 + f86 - f62 - f67
    derivative[6] = f67 - f73 - f74 - f78
    derivative[7] = f41 + f62 + f73 + f85 - k9 * rrp


system = TwoComponentSystem(equations, start=(1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0), n_rates=9)
fast_response = system.fast_response
steady_output = system.steady_output
noise_rejection = system.noise_rejection
signal_reproduction = system.signal_reproduction
