"""Exact patch search, for runs of eight voxels along a row.

For one shift between target and atlas, the distances of all patches are a box sum of squared
differences: along rows, across rows, then across planes. Each pass has its own list of the runs
that the next one needs, so the work follows the voxels asked for, whatever shape they make.
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from regcore.arrays import Array
from regcore.kernels.heaps import replace_top
from regcore.kernels.jit import inline, kernel
from regcore.kernels.simd import Lanes, below, load, splat, store


@inline
def _squares(values: Array, at: int, shift: int, taps: Array, count: int) -> Lanes:
    total = splat(0.0)
    for k in range(count):
        gap = load(values, at + taps[k]) - load(values, at + taps[k] + shift)
        total += gap * gap
    return total


@inline
def _sum(values: Array, at: int, taps: Array) -> Lanes:
    total = splat(0.0)
    if len(taps) == 5:  # the usual width, which is worth unrolling
        for k in range(5):
            total += load(values, at + taps[k])
    else:
        for k in range(len(taps)):
            total += load(values, at + taps[k])
    return total


@inline
def _normalised(squares: Lanes, count: Any, moments: tuple[Array, ...], v: int, s: int) -> Lanes:
    """The distance between normalised patches at v and s, from that between the plain ones."""
    mean, variance, scale = moments
    gap = load(mean, v) - load(mean, s)
    ours, theirs = load(variance, v), load(variance, s)
    a, b = load(scale, v), load(scale, s)
    return a * b * (squares - count * gap * gap) + count * (a - b) * (a * ours - b * theirs)


@kernel
def search_window(
    scans: tuple[Array, ...],
    taps: tuple[Array, Array, Array, Array],
    runs: tuple[Array, ...],
    window: tuple[Array, Array],
    scratch: tuple[Array, ...],
    heaps: tuple[Array, Array, Array],
) -> None:
    """Offer `voxel + shift`, for each shift and penalty of `window`, to each voxel's heap.

    `scans` holds the values and their patch moments, which may be empty. `taps` holds the offsets
    of the three passes, and those of single values. The last scratch array is the distance that
    a voxel's next match must beat; it is -inf for voxels that are not wanted.
    """
    values, moments = scans[0], scans[1:]
    along, across, through, points = taps
    first, second, bound = scratch
    rows, distances, sources = heaps
    count = np.float32(len(along) * len(across) * len(through))
    lanes = np.empty(8, np.float32)
    for n in range(len(window[0])):
        shift, penalty = window[0][n], window[1][n]
        if len(along) == 5:
            for at in runs[0]:
                store(first, at, _squares(values, at, shift, along, 5))
        else:
            for at in runs[0]:
                store(first, at, _squares(values, at, shift, along, len(along)))
        for at in runs[1]:
            store(second, at, _sum(first, at, across))
        for at in runs[2]:
            distance = _sum(second, at, through)
            if len(moments[0]):
                distance = _normalised(distance, count, moments, at, at + shift)
            distance += _squares(values, at, shift, points, len(points)) + penalty
            better = below(distance, load(bound, at))
            if better:
                store(lanes, 0, distance)
            while better:
                lane = trailing_zeros(better)
                better &= better - 1
                keys, items = distances[rows[at + lane]], sources[rows[at + lane]]
                replace_top(keys, items, len(keys), lanes[lane], at + lane + shift)
                bound[at + lane] = keys[0]
