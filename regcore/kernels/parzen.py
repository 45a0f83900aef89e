"""A joint histogram with a cubic Parzen window along the moving image's axis.

Within one cell between two bin centres, the window's four weights are cubics in the position t.
So a cell keeps the sums of 1, t, t^2 and t^3, and a derivative is one quadratic for each cell.
Tables are (fixed bins, cells * 4); `scales` turn both images' values into positions among them.
"""

from typing import Any

from regcore.arrays import Array
from regcore.kernels.jit import inline, lean_kernel
from regcore.kernels.quads import add_quads, load_quads
from regcore.kernels.simd import WIDTH, floor, load, lower, store, upper


@inline
def _cell(images: tuple, at: int, scales: Array, table: Array) -> Any:
    fixed, warped, _ = images
    bins, cells = table.shape[-2], table.shape[-1] // 4
    row = floor(lower(upper(load(fixed, at) * scales[0] + scales[1], 0), bins - 1))
    position = lower(upper(load(warped, at) * scales[2] + scales[3], 0), cells)
    cell = lower(floor(position), cells - 1)
    return row, cell * 4, position - cell


@lean_kernel
def histogram_parts(
    images: tuple, spans: Array, scales: Array, out: Array, start: int, stop: int
) -> None:
    """Add the weighted powers of t to out[part], for each equal part of the planes."""
    planes, rows, columns = images[0].shape
    parts, area = len(out), out.shape[1] * out.shape[2]
    for part in range(start, stop):
        for z in range(planes * part // parts, planes * (part + 1) // parts):
            for y in range(rows):
                for x in range(spans[z, y, 0], spans[z, y, 1], WIDTH):
                    at = (z * rows + y) * columns + x
                    row, column, t = _cell(images, at, scales, out)
                    w = load(images[2], at)
                    add_quads(out, part * area, row, column, (w, w * t, w * t * t, w * t * t * t))


@lean_kernel
def slope_planes(
    images: tuple, spans: Array, scales: Array, table: Array, out: Array, start: int, stop: int
) -> None:
    """out = weight * (b + c t + d t^2), where a voxel's cell of the table holds (_, b, c, d)."""
    _, rows, columns = out.shape
    for z in range(start, stop):
        for y in range(rows):
            for x in range(spans[z, y, 0], spans[z, y, 1], WIDTH):
                at = (z * rows + y) * columns + x
                row, column, t = _cell(images, at, scales, table)
                _, b, c, d = load_quads(table, 0, row, column)
                store(out, at, (b + t * (c + t * d)) * load(images[2], at))
