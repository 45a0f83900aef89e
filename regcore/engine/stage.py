"""Running a stage's levels, from coarse to fine, on a pyramid that suits the images."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from regcore._support.arrays import Array
from regcore._support.parallel import side_by_side
from regcore.engine.demons import DemonsLoop
from regcore.engine.gradient import GradientLoop
from regcore.engine.large_motion import (
    best_of_both,
    found_more,
    is_large,
    joined,
    search_recipe,
    searches,
)
from regcore.engine.recipe import Loop, Recipe
from regcore.engine.stiffness import choose_stiffness, stiffest, widening
from regcore.engine.trials import UNSEEN, YARDSTICK, Referee
from regcore.pyramid.level import LOOSE, STIFF, Level, Stiffness
from regcore.pyramid.pyramid import Pyramid, coarsest_shrink
from regcore.similarity.base import Similarity
from regcore.solvers.demons import Demons
from regcore.transforms import Linear, Transform

_SLAB = 12  # voxels
_WIDEST_START = {2: 96, 3: 60}  # voxels across the subject on the coarsest level
_WIDEST_TRIAL = {2: 250, 3: 60}  # on the last level that is run more than once


@dataclass(frozen=True)
class Progress:
    """What happened on one level. `spacing` is its voxel size in world units.

    `stiffness` is how many times as wide the data made the regulariser's blur, where the
    method left that to them.
    """

    model: str
    spacing: float
    history: list[float]
    reason: str
    stiffness: float | None = None

    def __str__(self) -> str:
        cost = f", cost {self.history[0]:.4g} to {self.history[-1]:.4g}" if self.history else ""
        stiffness = "" if self.stiffness is None else f", stiffness {self.stiffness:.1f}"
        return f"{self.model} at voxel size {self.spacing:.3g}{cost}{stiffness} ({self.reason})"


@dataclass(frozen=True, eq=False)
class Extras:
    """What drives a registration beside its two images.

    `pairs` are further fixed and moving images. `guide` holds fixed world points and the moving
    ones that they belong on, one in each row.
    """

    pairs: Sequence[tuple[Pyramid, Pyramid]] = ()
    guide: tuple[Array, Array] | None = None

    def __bool__(self) -> bool:
        return bool(self.pairs or self.guide)

    def swapped(self) -> "Extras":
        """For the registration in the other direction."""
        return Extras([pair[::-1] for pair in self.pairs], self.guide and self.guide[::-1])


def loop_for(recipe: Recipe) -> Loop:
    """The loop that sets a recipe's solver to work on a level."""
    if isinstance(recipe.solver, Loop):
        return recipe.solver
    return DemonsLoop() if isinstance(recipe.solver, Demons) else GradientLoop()


def run_stage(
    recipes: Sequence[Recipe],
    scans: tuple[Pyramid, Pyramid],
    base: Transform,
    seed: int,
    extras: Extras | None = None,
) -> tuple[Transform, list[Progress]]:
    """`base`, preceded by the step that the stage finds."""
    runner, size = _Runner(scans, base, seed, extras or Extras()), shared_size(*scans)
    step: Transform = Linear.identity(base.ndim)
    coarse, stiffness, progress, far = _trial_levels(recipes, size), LOOSE, [], None
    if coarse:
        recipes = recipes[len(coarse) :]
        tried = _try_out(runner, coarse, recipes[-1].shrink, _width(size))
        step, stiffness, progress = tried.step, tried.stiffness, tried.progress
        if tried.went_far:
            # As part of the base, the large motion is out of the regulariser's reach.
            far, step = step, Linear.identity(base.ndim)
            runner = dataclasses.replace(runner, base=far.then(base))
        if tried.went_far or stiffness.map:
            recipes = [coarse[-1], *recipes]
    step, rest = runner.run(recipes, step, stiffness)
    return (joined(step, far) if far else step).then(base), progress + rest


@dataclass(frozen=True)
class _Tried:
    """What the coarse levels settled. `went_far` says that a search found large motion."""

    step: Transform
    stiffness: Stiffness
    went_far: bool
    progress: list[Progress]


def _try_out(runner: "_Runner", coarse: Sequence[Recipe], finest: float, width: float) -> _Tried:
    """Run the coarse levels loosely, stiffly and perhaps from a search, and keep the best of each.

    `finest` is the stage's last shrink, and `width` the subject's, in its finest voxels.
    """
    last, fixed, stay = coarse[-1], runner.scans[0], Linear.identity(runner.base.ndim)
    image, extent = fixed.at(last.shrink * fixed.spacing), width * fixed.spacing
    (loose, progress), (stiff, _) = runner.run_both_ways(coarse, stay)
    fine = runner.level(max(last.shrink / UNSEEN, finest), YARDSTICK, stiff)
    scored = Referee(fine, image.grid).scored
    flowed = scored(loose)
    stiffness, step = choose_stiffness(flowed, scored(stiff), image.mass)
    large = searches(last) and is_large(step, image, extent)
    if not (large or (searches(last) and stay.ndim == 2)):  # in a plane it costs too little to skip
        return _Tried(step, stiffness, False, progress)

    search = search_recipe(width, stay.ndim)
    refining = [r for r in coarse[:-1] if r.shrink < math.sqrt(2) * search.shrink]
    searched, searching = runner.run([search, *refining, last], stay)
    best = best_of_both(flowed, scored(searched))
    went_far = large and found_more(loose, best, image, extent)
    (loose, again), (stiff, _) = runner.run_both_ways([last], best)
    stiffness, step = choose_stiffness(scored(loose), scored(stiff), image.mass)
    return _Tried(step, stiffness, went_far, progress + searching + again)


def _trial_levels(recipes: Sequence[Recipe], size: Array) -> list[Recipe]:
    """The coarse levels, which are run in several ways; none if the method leaves no choice."""
    if all(stiffest(recipe) == 1 and not searches(recipe) for recipe in recipes):
        return []
    coarse = [recipe for recipe in recipes[:-1] if recipe.shrink >= 2]
    finest = _width(size) / _WIDEST_TRIAL[len(size)]
    return coarse[:1] + [recipe for recipe in coarse[1:] if recipe.shrink >= finest]


def _width(size: Array) -> float:
    return math.prod(size) ** (1 / len(size))


@dataclass(frozen=True)
class _Runner:
    scans: tuple[Pyramid, Pyramid]
    base: Transform
    seed: int
    extras: Extras

    def level(self, shrink: float, similarity: Similarity, step: Transform) -> Level:
        spacing, reach = shrink * self.scans[0].spacing, similarity.reach
        level = Level(self.scans, spacing, self.base, step, reach, self.seed, similarity.background)
        for pair in self.extras.pairs:
            level.add_pair(pair, step)
        if self.extras.guide:
            level.add_guide(*self.extras.guide)
        return level

    def run(
        self, recipes: Sequence[Recipe], step: Transform, stiffness: Stiffness = LOOSE
    ) -> tuple[Transform, list[Progress]]:
        progress = []
        for recipe in recipes:
            level = self.level(recipe.shrink, recipe.similarity, step)
            level.stiffness = stiffness
            step, found = loop_for(recipe).run(recipe, level, step)
            facts = level.spacing, found.history, found.reason, widening(recipe, stiffness)
            progress.append(Progress(recipe.model.name, *facts))
        return step, progress

    def run_both_ways(
        self, recipes: Sequence[Recipe], step: Transform
    ) -> list[tuple[Transform, list[Progress]]]:
        """With the loosest field and with the stiffest. Small levels share threads best so."""
        ways = (functools.partial(self.run, recipes, step, how) for how in (LOOSE, STIFF))
        return [outcome.result() for outcome in side_by_side(*ways)]


def shared_size(fixed: Pyramid, moving: Pyramid) -> Array:
    """The smaller subject's size. Two thin slabs count as 2D: only their plane is shrunk."""
    sizes = np.array([fixed.size, moving.size * moving.spacing / fixed.spacing])
    size, thin = sizes.min(axis=0), sizes.max(axis=0) < _SLAB
    return size[~thin] if len(size) == 3 and thin.sum() == 1 else size


def fitted(recipes: Sequence[Recipe], size: Array) -> list[Recipe]:
    """The levels for a subject of this size, in its finest voxels.

    Levels that would leave too few voxels are made finer, or dropped where the next one is that
    fine already. A large subject gets coarser copies of the first level.
    """
    limit = coarsest_shrink(size)
    shrinks = [min(recipe.shrink, limit) for recipe in recipes]
    levels = [
        dataclasses.replace(recipe, shrink=shrink)
        for recipe, shrink, following in zip(recipes, shrinks, [*shrinks[1:], 0], strict=True)
        if shrink == recipe.shrink or shrink > following
    ]
    width = _width(size)
    while width / levels[0].shrink > _WIDEST_START[len(size)] and 2 * levels[0].shrink <= limit:
        levels.insert(0, dataclasses.replace(levels[0], shrink=2 * levels[0].shrink))
    return levels
