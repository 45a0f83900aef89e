"""Find where one subject lies on another: at any shift and turn, and from half to double size.

Trials of turn and scale propose placements, each at its best shifts, and the best proposals are
fitted on coarse voxels. The trials widen, round by round, until one placement is clear of all the
others. Those that remain close are fitted on finer voxels, which decides.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from regcore._support.arrays import Array
from regcore.engine.start import turns
from regcore.engine.start.correlation import Placement, best_shifts, scale_of
from regcore.engine.start.features import Sketch
from regcore.engine.start.fitting import Fitter
from regcore.geometry.grid import apply_matrix, homogeneous
from regcore.pyramid.pyramid import Pyramid

CHANCE = 5.0  # two images of white noise score up to about 4.5 at their best placement
# Voxels across the smaller subject: for the trials, for the first fit, and for the second.
_ACROSS = {2: (40, 56, 128), 3: (13, 15, 28)}
_SCALES = {2: 11, 3: 7}  # from a half to double: the next one moves the outline by a voxel or two
_ALIKE = 1.2  # subjects whose widths differ by less are first tried at their stated sizes alone
_LAST_ACROSS = {2: 72, 3: 14}  # for the trials of the last round
_CLEAR = 0.55  # of the best score: rivals below this need no wider search
# For each round: how many proposals are fitted, and the rival that is worth a further one.
_ROUNDS = (2, _CLEAR), (4, _CLEAR), (8, 0.75), (6, 0.0)
_CLOSE = 0.7  # of the best score: rivals above this are fitted on finer voxels
_FINALISTS = 4
_AS_GOOD = 0.99  # of the best score: then the headers stand, and images that agree stay as they are
_SLIGHT = [-6.0, -3, 3, 6]  # degrees, as between two mountings of one slide
_FEWEST_VOXELS = 1000  # in a mask: fewer fit in many places, so the search looks past it
_SAME = 1.5  # voxels of the first fit, within which two placements are one
# What a placement must gain for each right angle, and for each doubling, from the headers'.
_TURN_HANDICAP, _STRETCH_HANDICAP = {2: 0.1, 3: 0.3}, 0.1
_THIN = 0.1  # of its width, for a slab's thickness
_AS_FLAT = 0.01  # in the cosine between two slabs, which is about 8 degrees
_SMALLER = 0.7  # in volume; subjects that are more alike keep their roles


@dataclass(frozen=True)
class Finding:
    """The best affine placement, and the scores of the best other one and of its mirror image.

    `voxel` is the size, in the fixed image, of the voxels on which it was fitted.
    """

    best: Placement
    runner_up: float
    mirrored: float
    voxel: float

    @property
    def doubt(self) -> float:
        """How near the runner-up, or chance, comes to the best score."""
        return max(self.runner_up, CHANCE) / max(self.best.score, CHANCE)


def search(fixed: Pyramid, moving: Pyramid) -> Finding:
    """Look for the fixed subject in the moving image."""
    sketches = _sketch(fixed), _sketch(moving)
    # The trials turn the first subject, which costs less if it is the smaller.
    swapped = sketches[1].widths.prod() < _SMALLER * sketches[0].widths.prod()
    best, rival, mirrored = _Search(sketches[::-1] if swapped else sketches).run()
    best = Placement(np.linalg.inv(best.matrix), best.score) if swapped else best
    near, far = (sketch.voxel_for(_ACROSS[sketch.ndim][-1]) for sketch in sketches)
    return Finding(best, rival, mirrored, min(near, far / best.scale))


def score_near(scans: tuple[Pyramid, Pyramid], matrix: Array) -> float:
    """What a given placement scores once it is fitted."""
    sketches, (_, *fits) = (_sketch(scans[0]), _sketch(scans[1])), _ACROSS[len(matrix) - 1]
    coarse, fine = (Fitter(sketches, across) for across in fits)
    return fine.fitted(coarse.fitted(matrix).matrix).score


def _sketch(scan: Pyramid) -> Sketch:
    few = scan.volume < _FEWEST_VOXELS * scan.grid.voxel_volume
    return Sketch(Pyramid(scan.image) if few and scan.outline.valid is not None else scan)


class _Search:
    def __init__(self, sketches: tuple[Sketch, Sketch]) -> None:
        first, second = self.sketches = sketches
        self.ndim, self.unit = first.ndim, np.eye(first.ndim)
        self.across, coarse, self.finest = _ACROSS[self.ndim]
        self.coarse, self.fine = Fitter(sketches, coarse), Fitter(sketches, self.finest)
        self.scales = np.geomspace(0.5, 2, _SCALES[self.ndim])
        self.ratio = scale_of(np.diag(second.widths / first.widths))
        arms = (first.axes * first.widths / 2).T
        self.probes = first.centre + np.concatenate([arms, -arms])
        self.stated = Placement(homogeneous(self.unit), 0.0)
        self.trials: list[Placement] = []

    def run(self) -> tuple[Placement, float, float]:
        """The best placement, and the scores of its rival and of its mirror image."""
        spent: list[Placement] = []
        found: list[Placement] = []
        for n, ((count, enough), trials) in enumerate(zip(_ROUNDS, self.rounds(), strict=True)):
            self.trials = self.ranked(self.trials + trials)
            apart = self.distinct(spent + found + self.trials)
            fresh = [p for p in apart if p not in spent + found][:count]
            spent += fresh
            found = self.ranked(found + [self.coarse.fitted(p.matrix) for p in fresh])
            best = found[0]
            rivals = found[1:] + [p for p in self.trials if _turn(best, p) > turns.LARGE]
            rival = max([CHANCE, *(p.score for p in rivals)])
            # A half turn cannot be clear of the slight turns before those have been tried.
            premature = n == 0 and _turn(best, self.stated) > turns.LARGE
            if rival < enough * best.score and not premature:
                break
        clear = rival < _CLEAR * best.score
        close = [p for p in found[:_FINALISTS] if _merit(p) >= _CLOSE * _merit(best)] or [best]
        close += [] if clear else self.ranked(self.in_detail())[:2]
        finalists = self.ranked([self.fine.fitted(p.matrix) for p in self.distinct(close)])
        best, *others = self.distinct(finalists + self.ranked(rivals))
        runner_up = self.fine.scored(others[0].matrix).score if others else 0.0
        if len(self.distinct([best, self.stated])) == 1:
            stated = self.fine.scored(self.stated.matrix)
            best = stated if stated.score > _AS_GOOD * best.score else best
        return best, runner_up, self.mirrored(best, clear).score

    def rounds(self) -> Iterator[list[Placement]]:
        """Ever less likely trials. The half turns show what a wrong placement scores."""
        one = self.nearest(1)
        others = [scale for scale in self.scales if scale != one]
        trials = self.tried([self.unit], one, peaks=2)
        if not 1 / _ALIKE < self.ratio < _ALIKE:
            trials, others = trials + self.sized(self.unit, others), []
        scale = self.ranked(trials)[0].scale
        yield trials + self.tried(turns.half_turns(self.sketches[0].axes), scale)

        trials = self.sized(self.unit, others)
        scale = self.nearest(self.ranked(self.trials + trials)[0].scale)
        tilts = turns.tilts(self.ndim)
        yield trials + [p for s in sorted({one, scale}) for p in self.tried(tilts, s)]

        scales = self.scales if self.ndim == 2 else sorted({one, self.nearest(self.ratio), scale})
        trials = [p for s in scales for p in self.tried(turns.every_turn(self.ndim), s)]
        if self.ndim == 3:
            turn = turns.rotation_in(self.ranked(trials)[0].matrix[:-1, :-1])
            trials += self.sized(turn, self.scales)
        yield trials

        between, across = self.flat_on_flat(turns.between(self.ndim)), _LAST_ACROSS[self.ndim]
        batches = (
            [s * turn for turn in between] for s in ([one] if self.ndim == 2 else self.scales)
        )
        yield [p for linears in batches for p in best_shifts(self.sketches, linears, across)]

    def flat_on_flat(self, rotations: list[Array]) -> list[Array]:
        """Two thin slabs that are tilted apart meet in a line, and their boxes are huge."""
        if self.ndim == 2 or any(
            s.widths.min() > _THIN * np.median(s.widths) for s in self.sketches
        ):
            return rotations
        near, far = (s.axes[:, s.widths.argmin()] for s in self.sketches)
        tilts = np.array([1 - abs(far @ turn @ near) for turn in rotations])
        return [rotations[n] for n in np.flatnonzero(tilts < tilts.min() + _AS_FLAT)]

    def in_detail(self) -> list[Placement]:
        """The headers' placement, the centres', and the shifts of a texture too fine for trials."""
        first, second = self.sketches
        given = [self.stated.matrix, homogeneous(self.unit, second.centre - first.centre)]
        slight = turns.in_plane(_SLIGHT) if self.ndim == 2 else []
        shifted = best_shifts(self.sketches, [self.unit, *slight], self.finest, peaks=2)
        return [self.fine.scored(matrix) for matrix in given + [p.matrix for p in shifted]]

    def mirrored(self, best: Placement, clear: bool) -> Placement:
        """The best mirror image: of `best`, and of every turn unless that was clear."""
        first = self.sketches[0]
        mirrors = turns.reflections(first.axes)
        about = [homogeneous(mirror, first.centre - mirror @ first.centre) for mirror in mirrors]
        found = [self.coarse.scored(best.matrix @ matrix) for matrix in about]
        if not clear:
            circle = turns.every_turn(2) if self.ndim == 2 else []
            others = [turn @ mirrors[0] for turn in circle] or mirrors
            found += self.tried(others, 1.0)
        fit = self.coarse.fitted(max(found, key=lambda p: p.score).matrix)
        leads = fit.score > self.coarse.scored(best.matrix).score
        return (self.fine.fitted if leads else self.fine.scored)(fit.matrix)

    def tried(self, rotations: list[Array], scale: float, peaks: int = 1) -> list[Placement]:
        return best_shifts(self.sketches, [scale * turn for turn in rotations], self.across, peaks)

    def sized(self, turn: Array, scales: Iterable[float]) -> list[Placement]:
        return [p for scale in scales for p in self.tried([turn], scale, peaks=2)]

    def nearest(self, scale: float) -> float:
        return float(self.scales[np.abs(np.log(self.scales / scale)).argmin()])

    def ranked(self, found: list[Placement]) -> list[Placement]:
        return self.distinct(sorted(found, key=_merit, reverse=True))

    def distinct(self, found: list[Placement]) -> list[Placement]:
        """Without those that lie next to an earlier one."""
        kept: list[Placement] = []
        places = np.empty((len(found), *self.probes.shape))
        for placement in found:
            place = places[len(kept)] = apply_matrix(placement.matrix, self.probes)
            gaps = np.linalg.norm(places[: len(kept)] - place, axis=-1).mean(axis=-1)
            if (gaps > _SAME * placement.scale * self.coarse.voxels[0]).all():
                kept.append(placement)
        return kept


def _turn(first: Placement, second: Placement) -> float:
    return turns.degrees_of(np.linalg.solve(first.matrix, second.matrix)[:-1, :-1])


def _merit(placement: Placement) -> float:
    """The score, less a handicap for departing from the headers."""
    linear = placement.matrix[:-1, :-1]
    stretch = np.abs(np.log2(np.linalg.svd(linear, compute_uv=False))).max()
    turn = min(turns.degrees_of(linear) / 90, 1)
    handicap = _TURN_HANDICAP[len(linear)] * turn + _STRETCH_HANDICAP * stretch
    return float(placement.score / (1 + handicap))
