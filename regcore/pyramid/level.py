"""One level of a pyramid: two images, the mapping between them, and the voxels that count."""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from regcore._support.arrays import Array
from regcore._support.parallel import run_ranges
from regcore.errors import RegistrationError
from regcore.geometry.grid import Grid, homogeneous
from regcore.geometry.image import Image
from regcore.geometry.layout import as_volume
from regcore.kernels import warp
from regcore.kernels.rows import empty, over_spans, spans_of, upright, whole_vectors, zeros
from regcore.kernels.wide import WIDTH
from regcore.pyramid.level_image import LevelImage
from regcore.pyramid.midway import Midway
from regcore.pyramid.pyramid import Pyramid
from regcore.transforms import Chain, Displacement, Linear, Transform, displacement_on, resample

_NO_FIELD = zeros((3, 1, 1, 1))
_BLOCK = 1 << 15  # vectors


@dataclass(frozen=True)
class Stiffness:
    """From 0 for a method's loosest field to 1 for its stiffest, over the subject and by place."""

    mean: float
    map: Image | None = None

    def on(self, grid: Grid) -> Array:
        assert self.map
        out = zeros(as_volume(grid.shape))
        out[:] = resample(self.map, Linear.identity(grid.ndim), grid, fill=self.mean).data
        return out


LOOSE, STIFF = Stiffness(0.0), Stiffness(1.0)


class Level:
    """The stage looks for a `step` such that `moving(base(step(x)))` matches `fixed(x)`.

    Volumes are float32 (planes, rows, columns) on `grid`, with one plane in 2D. A field has one
    more, leading axis for its components, which follow the array's axes and are in its own voxels.
    It lies on `grid` or on `half_grid`.

    `weight` says how much each voxel counts, and has the mean 1 over `count` voxels. Kernels work
    only on `spans`: each row of the upright level, as far as `reach` voxels beyond the weight.
    `matrix` takes the level's indices to those of `moving`. With `background`, the voxels that
    are not next to the subject count too. `mask` says how far each voxel may enter a window, and
    is None where neither image is masked.

    `others` are the same level with further pairs of images, and `guide` holds points with the
    places that the step should take them to, both as the level's indices.
    """

    def __init__(
        self,
        scans: tuple[Pyramid | Midway, Pyramid],
        spacing: float,
        base: Transform,
        previous: Transform | None = None,
        reach: int = 0,
        seed: int = 0,
        background: bool = False,
    ) -> None:
        self.image, other = scans[0].at(spacing), scans[1].at(spacing * _zoom(base))
        self.grid, self.ndim, self.seed = self.image.grid, self.image.grid.ndim, seed
        self.fixed, self.moving_image = self.image.values, other
        self.fixed_limits, self.moving_limits = (scan.limits for scan in scans)
        self.base, self.spacing = base, spacing
        self.moving, self.matrix = self._placed(other)
        self.others: list[Level] = []
        self.stiffness = LOOSE
        self.guide: tuple[Array, Array] | None = None

        image = self.image
        self.weight = image.measured(image.valid) if background else image.surroundings
        masks = [] if image.mask is None else [image.measured(image.mask)]
        if previous is not None and not other.is_whole:
            whole = previous.then(base)
            self.weight = self.weight * self._known(other, whole)
            if other.mask is not None:
                masks.append(self._seen(other.measured(other.mask), other.grid, whole))
        self.mask: Array | None = None
        if masks:
            # A voxel that is partly masked stands for other tissue than its counterpart does.
            self.mask = np.square(math.prod(masks), out=zeros(self.fixed.shape))
            self.weight = self.weight * self.mask
        self.count = float(self.weight.sum(dtype=np.float64))
        if not self.count > 1e-6:
            raise RegistrationError(f"{scans[0].name} and {scans[1].name} do not overlap")
        # One more voxel, for the central differences of the warped image.
        self.spans = spans_of(upright(self.weight), reach + 1)
        self._warped = zeros(self.fixed.shape)

    def showing(self, fixed: Array, moving: Array, matrix: Array) -> Level:
        """The same voxels and weights with other values, such as features of the images."""
        twin = copy.copy(self)
        twin.fixed, twin.moving, twin.matrix, twin.others = fixed, moving, matrix, []
        return twin

    def add_pair(self, scans: tuple[Pyramid | Midway, Pyramid], previous: Transform) -> None:
        """Let two more images, in the first two's worlds and on any grids, drive the same step."""
        near, far = scans[0].at(self.spacing), scans[1].at(self.spacing * _zoom(self.base))
        stay = Linear.identity(self.ndim)
        twin = self.showing(self._seen(near.values, near.grid, stay), *self._placed(far))
        twin.moving_image = far
        twin.fixed_limits, twin.moving_limits = (scan.limits for scan in scans)
        for image, mapping in ((near, stay), (far, previous.then(self.base))):
            if not image.is_whole:
                twin.weight = twin.weight * self._known(image, mapping)
        if not twin.weight.any():
            raise RegistrationError(f"{scans[0].name} and {scans[1].name} do not overlap")
        self.others.append(twin)

    def add_guide(self, fixed: Array, moving: Array) -> None:
        """Ask that the fixed world points go to the moving ones."""
        self.guide = self.grid.to_index(fixed), self.grid.to_index(self.base.inverse()(moving))

    @functools.cached_property
    def half_grid(self) -> Grid:
        """Every second voxel, as far as the last one that is not padding, or beyond."""
        outer = (n // 2 + 1 for n in self.grid.shape[:-1])
        return self.grid.window(0, (*outer, whole_vectors(self.image.extent[-1] // 2 + 1)), 2)

    def field_of(self, transform: Transform, grid: Grid | None = None) -> Array:
        """A world transform as a field on `grid`, or on the level."""
        return field_on(grid or self.grid, transform)

    def transform_of(self, field: Array, grid: Grid | None = None) -> Displacement:
        return transform_from(field, grid or self.grid)

    def warp(self, field: Array | None = None, inner: Array | None = None) -> Array:
        """`moving` at `matrix @ inner @ (x + field(x))` on the spans. The next call reuses it."""
        moving, out = upright(self.moving), upright(self._warped)
        mapping = self._mapping(field, inner)

        def run(start: int, stop: int) -> None:
            warp.warp_planes(moving, mapping, self.spans, out, self._scratch(), start, stop)

        over_spans(run, self.spans)
        return self._warped

    def moving_round(self, room: Sequence[int], field: Array | None = None) -> Array:
        """The moving image on all the level's voxels, and on `room` more before and after them."""
        *outer, columns = (n + 2 * more for n, more in zip(self.grid.shape, room, strict=True))
        wider = copy.copy(self)
        wider.fixed = wider._warped = zeros(as_volume((*outer, whole_vectors(columns))))
        wider.spans = np.zeros((*upright(wider.fixed).shape[:2], 2), np.int64)
        wider.spans[..., 1] = wider.fixed.shape[-1]
        if field is not None:
            before = [0] * (4 - self.ndim) + list(room)
            sizes = zip(before, field.shape, (self.ndim, *wider.fixed.shape), strict=True)
            field = np.pad(field, [(low, new - old - low) for low, old, new in sizes], mode="edge")
        return wider.warp(field, homogeneous(np.eye(self.ndim), np.negative(room)))

    def pull(
        self, slope: Array, out: Array, field: Array | None = None, inner: Array | None = None
    ) -> Array:
        """The exact derivative by the field, from the derivative `slope` by the warped image.

        It is written on the spans of `out`, a field on the level that is zero elsewhere.
        """
        moving, arrays = upright(self.moving), (upright(slope), upright(out))
        mapping = self._mapping(field, inner)

        def run(start: int, stop: int) -> None:
            warp.pull_planes(moving, mapping, self.spans, arrays, self._scratch(), start, stop)

        over_spans(run, self.spans)
        return out

    def new_field(self) -> Array:
        return zeros((self.ndim, *self.fixed.shape))

    def _placed(self, moving: LevelImage) -> tuple[Array, Array]:
        """A moving image's values, and the matrix from this level's indices to theirs."""
        if isinstance(self.base, Linear):
            matrix = moving.grid.world_to_index @ self.base.matrix @ self.grid.index_to_world
            return moving.values, matrix
        return self._seen(moving.values, moving.grid, self.base), np.eye(self.ndim + 1)

    def _mapping(self, field: Array | None, inner: Array | None) -> tuple[Array, Array, int]:
        matrix = self.matrix if inner is None else self.matrix @ inner
        if self.ndim == 2:
            (a, b, c), (d, e, f) = matrix[:2]
            matrix = np.array([[a, 0, b, c], [0, 0, 0, 0], [d, 0, e, f]])
        matrix = matrix[:3].astype(np.float32)
        if field is None:
            return matrix, _NO_FIELD, warp.NO_FIELD
        if field.shape[1:] == self.fixed.shape:
            return matrix, upright(field), warp.FULL_FIELD
        if field.shape[1:] == as_volume(self.half_grid.shape):
            return matrix, upright(field), warp.HALF_FIELD
        raise ValueError(f"a field of shape {field.shape} lies on neither grid of the level")

    def _scratch(self) -> tuple[Array, Array]:
        lines = np.zeros((2, 3, self.fixed.shape[-1] + 2 * WIDTH), np.float32)
        return lines[0], lines[1]

    def _seen(self, volume: Array, grid: Grid, transform: Transform) -> Array:
        image = Image(volume.reshape(grid.shape), grid)
        out = zeros(self.fixed.shape)
        out[:] = resample(image, transform, self.grid).data
        return out

    def _known(self, other: LevelImage, transform: Transform) -> Array:
        """Where the moving scan has a say: not where it is masked, or cut off by its frame."""
        if other.valid is not None:
            return self._seen(other.measured(other.valid), other.grid, transform)
        # One voxel that spans the frame, and reaches far beyond its open faces.
        beyond = 1e4 * np.array(other.open_faces)
        low, high = -0.5 - beyond[:, 0], np.array(other.extent) - 0.5 + beyond[:, 1]
        frame = other.grid.window((low + high) / 2, (1,) * self.ndim, high - low)
        return self._seen(np.ones(1, np.float32), frame, transform)


def field_on(grid: Grid, transform: Transform) -> Array:
    """A world transform as a field in the grid's own voxels."""
    field = _turned(grid.world_to_index, displacement_on(transform, grid).vectors)
    return field.reshape(grid.ndim, *as_volume(grid.shape))


def transform_from(field: Array, grid: Grid) -> Displacement:
    vectors = _turned(grid.index_to_world, field)
    return Displacement(grid, vectors.reshape(grid.ndim, *grid.shape))


def _zoom(base: Transform) -> float:
    """The moving subject's size over the fixed one's, by which its voxels must differ too.

    It goes in half octaves, so that subjects of about one size share their levels.
    """
    if isinstance(base, Chain):
        base = base.steps[-1]  # the affine that its fields were found on
    if not isinstance(base, Linear):
        return 1.0
    octaves = np.linalg.slogdet(base.matrix)[1] / (base.ndim * math.log(2))
    return float(2 ** (np.round(2 * np.clip(octaves, -2, 2)) / 2))


def _turned(matrix: Array, vectors: Array) -> Array:
    """(components, voxels) after a matrix's linear part, in blocks that no thread count changes."""
    linear, flat = matrix[:-1, :-1].astype(np.float32), vectors.reshape(len(vectors), -1)
    out = empty(flat.shape)

    def run(start: int, stop: int) -> None:
        for first in range(start * _BLOCK, stop * _BLOCK, _BLOCK):
            block = np.s_[:, first : first + _BLOCK]
            np.matmul(linear, flat[block], out=out[block])

    run_ranges(run, -(-flat.shape[1] // _BLOCK), grain=2)
    return out
