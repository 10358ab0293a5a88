"""Random numbers for kernels: xoshiro256++ (Blackman and Vigna 2021), whose state is four plain integers.

Handing a NumPy generator to compiled code costs more than a whole generation of samples.
"""

from __future__ import annotations

import math

import numpy as np

from centrum._jit import inlined, kernel
from centrum._types import Bits, Floats

#: The ziggurat's constants for 256 layers, from Marsaglia and Tsang (2000).
_LAYERS = 256
_TAIL_START = 3.6541528853610088
_LAYER_AREA = 0.00492867323399


def _ziggurat_edges() -> Floats:
    """Right edges of the layers of equal area under exp(-x²/2), widest first (Marsaglia and Tsang 2000)."""
    edges = np.zeros(_LAYERS + 1)
    edges[0] = _LAYER_AREA / math.exp(-0.5 * _TAIL_START**2)
    edges[1] = _TAIL_START
    for i in range(2, _LAYERS):
        edges[i] = math.sqrt(-2 * math.log(_LAYER_AREA / edges[i - 1] + math.exp(-0.5 * edges[i - 1] ** 2)))
    return edges


_EDGES = _ziggurat_edges()
_HEIGHTS = np.exp(-0.5 * _EDGES**2)


def new_stream(rng: np.random.Generator) -> Bits:
    """The state of a fresh stream, seeded from `rng`."""
    return rng.integers(1, 2**64, size=4, dtype=np.uint64)


@inlined
def _next_bits(stream: Bits) -> np.uint64:
    a, b, c, d = stream[0], stream[1], stream[2], stream[3]
    total = a + d
    bits = ((total << np.uint64(23)) | (total >> np.uint64(41))) + a
    c ^= a
    d ^= b
    stream[0] = a ^ d
    stream[1] = b ^ c
    stream[2] = c ^ (b << np.uint64(17))
    stream[3] = (d << np.uint64(45)) | (d >> np.uint64(19))
    return bits


@inlined
def uniform(stream: Bits) -> float:
    """Uniform on the open interval (0, 1)."""
    return (float(np.int64(_next_bits(stream) >> np.uint64(12))) + 0.5) * 2.0**-52


@inlined
def _layer_and_offset(stream: Bits) -> tuple[np.int64, float]:
    bits = _next_bits(stream)
    layer = np.int64(bits & np.uint64(_LAYERS - 1))
    return layer, (float(np.int64(bits >> np.uint64(11))) * 2.0**-52 - 1.0) * _EDGES[layer]


@kernel
def _normal_past_the_core(stream: Bits, layer: np.int64, x: float) -> float:
    while abs(x) >= _EDGES[layer + 1]:
        if layer == 0:
            while True:
                excess = -math.log(uniform(stream)) / _TAIL_START
                if -2 * math.log(uniform(stream)) > excess * excess:
                    return math.copysign(_TAIL_START + excess, x)
        if _HEIGHTS[layer] + uniform(stream) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer]) < math.exp(-0.5 * x * x):
            return x
        layer, x = _layer_and_offset(stream)
    return x


@inlined
def normal(stream: Bits) -> float:
    """Standard normal."""
    layer, x = _layer_and_offset(stream)
    if abs(x) < _EDGES[layer + 1]:
        return x
    return _normal_past_the_core(stream, layer, x)


@kernel
def log_gamma_variate(stream: Bits, shape: float) -> float:
    """ln of a Gamma(shape, 1) variate. The variate itself underflows for small shapes."""
    boost = 0.0
    if shape < 1:
        boost = math.log(uniform(stream)) / shape
        shape += 1
    offset = shape - 1 / 3
    while True:
        z = normal(stream)
        cube = (1 + z / math.sqrt(9 * offset)) ** 3
        if cube > 0 and math.log(uniform(stream)) < 0.5 * z * z + offset * (1 - cube + math.log(cube)):
            return math.log(offset * cube) + boost
