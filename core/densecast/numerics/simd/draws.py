"""Normal draws in lanes. numpy's own would take longer than all the rest of a simulated step."""

import math

import numpy as np
from numpy.typing import NDArray

from densecast.arrays import Array
from densecast.numerics.kernels import kernel
from densecast.numerics.simd.lanes import WIDTH, load, log, splat, sqrt, store

# Taylor's series of the sine over x, and of the cosine, in x^2. Within a right angle they are good to 1e-13.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8, -1, -1))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(9, -1, -1))


def normals(rng: np.random.Generator, *shape: int) -> Array:
    count = math.prod(shape)
    bits = rng.bit_generator.random_raw(WIDTH * -(-count // (2 * WIDTH)))
    draws: Array = box_muller(bits.view(np.uint32))
    return draws[:count].reshape(shape)


@kernel
def box_muller(bits: NDArray[np.uint32]) -> Array:
    """Normals from 32 bits each, which reach 6.7 deviations. A pair of lanes gives radii, and angles."""
    draws = np.empty(len(bits))
    for at in range(len(bits)):
        draws[at] = (bits[at] + 0.5) * 2.0**-32
    for at in range(0, len(draws), 2 * WIDTH):
        radius = sqrt(-2.0 * log(load(draws, (at,))))
        half = math.pi * (load(draws, (at + WIDTH,)) - 0.5)
        square, sine, cosine = half * half, splat(0.0), splat(0.0)
        for term in _SINE:
            sine = sine * square + term
        for term in _COSINE:
            cosine = cosine * square + term
        sine *= half
        store(draws, (at,), radius * (cosine - sine) * (cosine + sine))
        store(draws, (at + WIDTH,), radius * 2.0 * sine * cosine)
    return draws
