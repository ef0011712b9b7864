"""A few order statistics of a sample, in a fraction of the time that a sort takes."""

import numpy as np

from densecast.arrays import Array, Indices
from densecast.numerics.kernels import kernel, subroutine
from densecast.numerics.simd.lanes import WIDTH, load, splat, total

_REACH = 3.5  # in root mean squares; the outermost buckets take all that lies beyond


@subroutine
def root_mean_square(values: Array) -> float:
    sums, rest, whole = splat(0.0), 0.0, len(values) - len(values) % WIDTH
    for at in range(0, whole, WIDTH):
        sums += load(values, (at,)) * load(values, (at,))
    for at in range(whole, len(values)):
        rest += values[at] * values[at]
    return float(np.sqrt((total(sums) + rest) / len(values)))


@kernel
def root_mean_squares(samples: Array, length: int) -> Array:
    """Of the first `length` values of each row."""
    results = np.empty(len(samples))
    for which in range(len(samples)):
        results[which] = root_mean_square(samples[which, :length])
    return results


@kernel
def order_statistics(samples: Array, ranks: Indices) -> Array:
    """`np.sort(samples)[:, ranks]`, for rising ranks. A row that is not all finite gives NaN.

    The values are dealt into buckets of equal width, and only those that hold a wanted rank are sorted.
    """
    length, one = samples.shape[1], np.uint32(1)
    count = length // 2 + 1
    results, dealt = np.empty((len(samples), len(ranks))), np.empty(length)
    buckets, ends = np.empty(length, np.uint32), np.empty(count, np.uint32)
    for which in range(len(samples)):
        sample = samples[which]
        spread = root_mean_square(sample)
        if not spread < np.inf:
            for place in range(len(ranks)):
                results[which, place] = np.nan
            continue
        slope, middle, top = 0.5 * count / (_REACH * max(spread, 1e-150)), 0.5 * count, count - 1.0
        for at in range(length):
            buckets[at] = np.int32(min(max(sample[at] * slope + middle, 0.0), top))
        for bucket in range(count):
            ends[bucket] = 0
        for at in range(length):
            ends[buckets[at]] += one
        start = 0
        for bucket in range(count):
            ends[bucket], start = start, start + ends[bucket]
        for at in range(length):
            end = ends[buckets[at]]
            ends[buckets[at]], dealt[end] = end + one, sample[at]
        stop = 0
        for place in range(len(ranks)):
            if ranks[place] >= stop:
                bucket = int(min(max(dealt[ranks[place]] * slope + middle, 0.0), top))
                stop = ends[bucket]
                _sort(dealt, ends[bucket - 1] if bucket else 0, stop)
            results[which, place] = dealt[ranks[place]]
    return results


@subroutine
def _sort(values: Array, start: int, stop: int) -> None:
    """Shell's method: plain insertion for the usual few, and not quadratic when one bucket has them all."""
    gap = 1
    while 16 * gap < stop - start:
        gap = 3 * gap + 1
    while gap:
        for at in range(start + gap, stop):
            value, hole = values[at], at
            while hole - gap >= start and values[hole - gap] > value:
                values[hole] = values[hole - gap]
                hole -= gap
            values[hole] = value
        gap //= 3
