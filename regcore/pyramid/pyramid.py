"""An image prepared for registration, once for all the pairs that it is part of."""

from __future__ import annotations

import copy
import dataclasses
import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from regcore._support.arrays import Array
from regcore._support.small import best_columns
from regcore.errors import InputError
from regcore.geometry.boxes import Box, box_round
from regcore.geometry.grid import Grid, homogeneous
from regcore.geometry.image import Image
from regcore.geometry.layout import as_volume
from regcore.kernels.rows import zeros
from regcore.pyramid.level_image import MARGIN, THINNEST, LevelImage, padded_shape
from regcore.pyramid.preprocess import faces, normalise
from regcore.transforms import Linear, resample

_FEWEST_VOXELS = 800
_FEWEST_KEPT = 400  # a subject fills about half of its box


class Pyramid:
    """A grey image, reoriented, normalised and cropped, with levels that are built on demand.

    `spacing` is the edge of a cube as large as one voxel: the finest level's voxel size.
    `limits` are the lowest and the highest normalised value; the background is 0.
    """

    def __init__(self, image: Image, mask: Image | None = None) -> None:
        if image.has_channels:
            raise InputError(
                f"{image.name}: registration needs one channel, not {image.data.shape}"
            )
        self.image, self.name, self.grid, self._mask = image, image.name, image.grid, mask
        data, grid = _reoriented(image)
        inside = None if mask is None else _mask_on(grid, mask, image.name)
        normalised = normalise(data, image.name, inside)
        self.limits = normalised.limits
        self._specks = normalised.specks
        valid = normalised.valid
        if inside is not None:
            valid = inside if valid is None else inside & valid
        subject = normalised.foreground
        if subject is None or not (subject if valid is None else subject & valid).any():
            subject = np.ones(grid.shape, bool)
        self._native = _cropped(normalised.values, subject, valid, grid)
        self.spacing = self._native.spacing
        self._levels: dict[tuple[float, bool], LevelImage] = {}
        self._kept = math.inf if valid is None else float(self._native.mass.sum(dtype=np.float64))
        self._confined: dict[float, LevelImage] | None = None

    @property
    def size(self) -> Array:
        """The subject's width along each axis, in voxels of the finest level."""
        native = self._native
        margins = MARGIN * np.sum(native.open_faces, axis=1)
        return (np.array(native.extent) - margins) * native.grid.spacing / self.spacing

    @property
    def outline(self) -> LevelImage:
        """The coarsest level, which is enough to tell where the subject is."""
        return self.at(self.spacing * coarsest_shrink(self.size))

    @property
    def volume(self) -> float:
        """The subject's volume or area, in world units."""
        return float(self.outline.mass.sum(dtype=np.float64)) * self.outline.grid.voxel_volume

    def companion(self, image: Image) -> Pyramid:
        """Another image of the same subject in the same world, under the same mask."""
        if image.grid.ndim != self.grid.ndim:
            raise InputError(
                f"{image.name} has the shape {image.grid.shape}, "
                f"but {self.name} has {self.grid.shape}"
            )
        if not any(
            a.contains(b.centre) for a, b in ((self.grid, image.grid), (image.grid, self.grid))
        ):
            raise InputError(f"{image.name} does not lie on {self.name}; register it there first")
        return Pyramid(image, self._mask)

    @functools.cached_property
    def without_specks(self) -> Pyramid | None:
        """The scan with the few places masked that outshine all the rest, if it has any."""
        if self._specks is None:
            return None
        data, grid = _reoriented(self.image)
        try:
            return Pyramid(Image(np.where(self._specks, np.nan, data), grid, self.name), self._mask)
        except InputError:  # Nothing else is there.
            return None

    def confined(self) -> Pyramid:
        """The same scan, but with no say outside its subject."""
        twin = copy.copy(self)
        twin._confined = {}
        return twin

    def faded(self, shares_on: Callable[[Grid], Array]) -> Pyramid:
        """The same scan with only a share of each voxel's intensity: 0 makes it background."""
        twin, native = copy.copy(self), self._native
        shares = shares_on(native.grid).reshape(native.values.shape)
        values, subject = (
            np.multiply(volume, shares, out=zeros(shares.shape))
            for volume in (native.values, native.subject)
        )
        twin._native, twin._levels = dataclasses.replace(native, values=values, subject=subject), {}
        return twin

    def foreground(self) -> Image:
        """Where the image shows the subject, within its mask."""
        native = self._native
        found = Image(np.zeros_like(self.image.data, bool), self.grid, self.name)
        view, grid = _reoriented(found)
        start = np.rint(grid.to_index(native.grid.to_world([0] * grid.ndim))).astype(int)
        whole, own = _overlap(start.tolist(), native.extent, grid.shape)
        view[whole] = native.mass.reshape(native.grid.shape)[own] > 0
        return found

    def at(self, spacing: float) -> LevelImage:
        """The scan on cubic voxels of this size, or on its finest ones if those are larger."""
        whole = self._whole(spacing)
        if self._confined is None:
            return whole
        if spacing not in self._confined:
            self._confined[spacing] = dataclasses.replace(whole, valid=whole.inside)
        return self._confined[spacing]

    def _whole(self, spacing: float) -> LevelImage:
        """A mask that leaves a level too few voxels to register by borrows its surroundings."""
        shrink = max(round(spacing / self.spacing, 2), 1.0)
        kept = self._kept / shrink**self.grid.ndim
        return self._shrunk(shrink, protected=_FEWEST_KEPT <= kept < math.inf)

    def _shrunk(self, shrink: float, protected: bool) -> LevelImage:
        """A `shrink` of 0 stands for the image's own voxels, cubic or not."""
        if (
            shrink == 1
            and abs(self._native.grid.spacing - self.spacing).max() <= 1e-3 * self.spacing
        ):
            shrink = 0
        if (shrink, protected) not in self._levels:
            if shrink == 0:
                image = self._native.protected() if protected else self._native
            else:
                below = 2.0 ** (np.ceil(np.log2(shrink)) - 1)
                source = self._shrunk(below if below > 1 else 0, protected)
                image = source.resampled(shrink * self.spacing)
            self._levels[shrink, protected] = image
        return self._levels[shrink, protected]


def coarsest_shrink(size: Array) -> float:
    """The largest power of two that leaves enough to register of a subject of this size."""
    limit = min((math.prod(size) / _FEWEST_VOXELS) ** (1 / len(size)), min(size) / THINNEST)
    return 2.0 ** math.floor(math.log2(max(limit, 1)))


def _reoriented(image: Image) -> tuple[Array, Grid]:
    """The same voxels with axes nearest to (z, y, x), so that storage order cannot matter."""
    grid = image.grid
    directions = (grid.index_to_world[:-1, :-1] / grid.spacing)[::-1]
    order = best_columns(np.abs(directions))
    signs = np.where(directions[np.arange(grid.ndim), order] < 0, -1, 1)
    data = image.data.transpose(order)[tuple(slice(None, None, sign) for sign in signs)]
    linear = np.eye(grid.ndim)[:, order] * signs
    offset = np.where(linear.sum(axis=1) < 0, np.array(grid.shape) - 1, 0)
    return data, Grid(data.shape, grid.index_to_world @ homogeneous(linear, offset))


def _mask_on(grid: Grid, mask: Image, owner: str) -> Array:
    binary = Image(mask.data > 0, mask.grid, mask.name)
    if binary.has_channels or not binary.data.any():
        cause = "has several channels" if binary.has_channels else "is empty"
        raise InputError(f"{mask.name}: the mask {cause}")
    inside = resample(binary, Linear.identity(grid.ndim), grid, labels=True).data
    if not inside.any():
        raise InputError(f"{mask.name}: the mask lies wholly outside {owner}")
    return inside


def _overlap(start: Sequence[int], extent: Sequence[int], shape: Sequence[int]) -> tuple[Box, Box]:
    """What a window shares with an array of this shape: in the array's indices, and in its own."""
    shared = tuple(
        slice(max(s, 0), min(s + n, size)) for s, n, size in zip(start, extent, shape, strict=True)
    )
    own = (slice(box.start - s, box.stop - s) for box, s in zip(shared, start, strict=True))
    return shared, tuple(own)


def _cropped(values: Array, subject: Array, valid: Array | None, grid: Grid) -> LevelImage:
    """The subject with a margin of background, which grows beyond the image where it has to."""
    axes = range(grid.ndim)
    touching = [bool(face.mean() > 0.01) for face in faces(subject)]
    open_faces = tuple((not touching[2 * a], not touching[2 * a + 1]) for a in axes)
    occupied, start, extent = box_round(subject), [], []
    assert occupied
    for span, (before, after) in zip(occupied, open_faces, strict=True):
        start.append(span.start - MARGIN * before)
        extent.append(span.stop + MARGIN * after - start[-1])
    shape = padded_shape(tuple(extent))
    source, target = _overlap(start, extent, grid.shape)

    def place(array: Array) -> Array:
        out = zeros(shape)
        out[target] = array[source]
        for axis, size in enumerate(extent):
            along = np.moveaxis(out, axis, 0)
            along[size:] = along[size - 1]
        return out.reshape(as_volume(shape))

    shares = None if valid is None else place(valid)
    window = grid.window(start, shape)
    return LevelImage(place(values), place(subject), shares, window, tuple(extent), open_faces)
