"""The automatic start: a rigid placement from which the stages can find their way."""

import itertools
import math

import numpy as np
from scipy.spatial.transform import Rotation

from regcore.arrays import Array
from regcore.errors import RegistrationError
from regcore.grid import homogeneous
from regcore.models.linear import Rigid
from regcore.scan import Scan
from regcore.similarity.lncc import LocalCorrelation
from regcore.solvers.lbfgs import LimitedMemoryBfgs
from regcore.stages.level import Level
from regcore.stages.objective import Objective
from regcore.stages.pyramid import coarsest_shrink
from regcore.transforms import Linear

_VOXELS = {2: 6000, 3: 12_000}  # at most, in the box round the smaller subject
_TILT = math.radians(30)
_MOST_SHIFTS = 300
# Headers are rarely wrong by a right angle, so such a turn must gain this factor to be believed.
_TURN_HANDICAP = 1.15
_ABOVE_CHANCE = 1.2


def by_centres(fixed: Scan, moving: Scan) -> Linear:
    """The shift that brings the subjects' centres together."""
    centres = [
        scan.lattice(scan.spacing * coarsest_shrink(scan.size)).centroid for scan in (fixed, moving)
    ]
    return Linear(homogeneous(np.eye(fixed.grid.ndim), centres[1] - centres[0]))


def by_search(fixed: Scan, moving: Scan) -> Linear:
    """Try the headers' placement, and tilts, turns and shifts from the centres; refine the best.

    The smaller subject is looked for in the larger, so that a slab is found in a whole brain.
    """
    if _volume(moving) < 0.7 * _volume(fixed):
        return by_search(moving, fixed).inverse()
    search, ndim = _Search(fixed, moving), fixed.grid.ndim
    shifts = search.shifts()
    plain = [np.eye(ndim + 1), search.placed(np.eye(ndim), shifts[0])]
    tilted = [search.placed(tilt, shift) for tilt in _tilts(ndim) for shift in shifts]
    turned = [search.placed(turn, shifts[0]) for turn in _turns(ndim)]
    likely = search.best(plain, 1) + search.best(tilted, 2 if len(shifts) == 1 else 6)
    found = [search.refined(matrix) for matrix in likely]
    score, matrix = max(found, key=lambda result: result[0])
    if score < 1.02 * found[0][0]:
        score, matrix = found[0]
    other = max(map(search.refined, search.best(turned, 2)), key=lambda result: result[0])
    if other[0] > _TURN_HANDICAP * score:
        score, matrix = other
    if score < _ABOVE_CHANCE * search.chance(matrix):
        raise RegistrationError(
            f"no placement of {moving.name} on {fixed.name} matches better than chance; check "
            "that they show the same thing at the right voxel size, or give a starting transform"
        )
    return Linear(matrix)


class _Search:
    """Scores rigid world matrices by local correlation on one coarse level."""

    def __init__(self, fixed: Scan, moving: Scan) -> None:
        ndim = fixed.grid.ndim
        wanted = (math.prod(fixed.size) / _VOXELS[ndim]) ** (1 / ndim)
        shrink = min(2.0 ** math.ceil(math.log2(max(wanted, 1))), coarsest_shrink(fixed.size))
        self.scans, spacing = (fixed, moving), shrink * fixed.spacing
        similarity = LocalCorrelation()
        self.level = Level(self.scans, spacing, Linear.identity(ndim), reach=similarity.reach)
        self.measure = similarity.bind(self.level)
        self.centres = self.level.lattice.centroid, moving.lattice(spacing).centroid

    def placed(self, rotation: Array, shift: Array) -> Array:
        return homogeneous(rotation, self.centres[1] + shift - rotation @ self.centres[0])

    def shifts(self) -> Array:
        """No shift, then a grid over the room that the larger subject leaves the smaller."""
        small, large = (scan.size[::-1] * scan.spacing for scan in self.scans)
        room = np.where(large > 1.25 * small, (large - small) / 2, 0)
        step = 2 * self.level.lattice.spacing
        while math.prod(2 * np.round(room / step) + 1) > _MOST_SHIFTS:
            step *= 1.1
        counts = np.round(room / step).astype(int)
        grid = itertools.product(*(range(-n, n + 1) for n in counts))
        return step * np.array(sorted(grid, key=lambda shift: np.abs(shift).sum()), float)

    def score(self, matrix: Array) -> float:
        grid = self.level.grid
        inner = grid.world_to_index @ matrix @ grid.index_to_world
        return 1 - self.measure.value(self.level.warp(inner=inner))

    def best(self, matrices: list[Array], count: int) -> list[Array]:
        return sorted(matrices, key=self.score, reverse=True)[:count]

    def refined(self, matrix: Array) -> tuple[float, Array]:
        deformation = Rigid().bind(self.level, Linear(matrix))
        objective = Objective(deformation, self.measure)
        solution = LimitedMemoryBfgs(tolerance=0.02).solve(objective, None, deformation.start, 20)
        return 1 - solution.history[-1], deformation.transform(solution.x).matrix

    def chance(self, matrix: Array) -> float:
        """The median score a third of the subject away, in each direction."""
        fixed = self.scans[0]
        moves = np.diag(fixed.size[::-1] * fixed.spacing / 3)
        away = [matrix @ homogeneous(np.eye(len(moves)), move) for move in [*moves, *-moves]]
        return float(np.median([self.score(other) for other in away]))


def _volume(scan: Scan) -> float:
    return float(math.prod(scan.size * scan.spacing))


def _tilts(ndim: int) -> list[Array]:
    """No rotation, and a tilt either way about each axis."""
    axes = np.eye(3)[2:] if ndim == 2 else np.eye(3)
    vectors = [np.zeros(3), *(sign * _TILT * axis for axis in axes for sign in (1, -1))]
    return [matrix[:ndim, :ndim] for matrix in Rotation.from_rotvec(vectors).as_matrix()]


def _turns(ndim: int) -> list[Array]:
    """The other ways to lay a cube down; in 2D, the rest of the circle."""
    if ndim == 2:
        vectors = np.outer(_TILT * np.arange(2, 11), [0, 0, 1])
        return [matrix[:2, :2] for matrix in Rotation.from_rotvec(vectors).as_matrix()]
    return [m for m in Rotation.create_group("O").as_matrix() if np.trace(m) < 2]
