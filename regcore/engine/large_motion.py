"""When a flow needs a discrete search before it, and that search."""

import numpy as np

from regcore.engine.discrete import Discrete
from regcore.engine.flow import Flow
from regcore.engine.recipe import Recipe
from regcore.engine.trials import Trial, neighbourhood
from regcore.kernels.filters import gaussian
from regcore.models.composed import Composed
from regcore.models.unfolding import unfold
from regcore.pyramid.level import field_on, transform_from
from regcore.pyramid.level_image import LevelImage
from regcore.regularizers.gaussian import Gaussian
from regcore.similarity.mind import Mind
from regcore.transforms import Displacement, Linear, Transform

# Lengths are shares of the subject's width. After an affine, two brains differ by about 0.03.
_LARGE = 0.04
_OTHER = 0.004  # two results that lie closer than this, on average, found the same
_REACH = 0.18
_ACROSS = {2: 70, 3: 33}  # voxels over the subject, which bounds the table of costs
_SMOOTHING = {2: 1.5, 3: 0.9}  # cells; those of a plane have fewer neighbours to lean on
_CLEAR_GAIN = 0.02  # the share of the flow's mismatch that the search must remove to replace it


def searches(recipe: Recipe) -> bool:
    return isinstance(recipe.solver, Flow) and recipe.solver.search


def is_large(step: Transform, image: LevelImage, width: float) -> bool:
    """Whether a flow took the subject so far, on average, that it may have stopped short."""
    return _apart(step, Linear.identity(step.ndim), image) > _LARGE * width


def found_more(flowed: Transform, searched: Transform, image: LevelImage, width: float) -> bool:
    """Whether the search took the subject to places that the flow did not reach."""
    return _apart(flowed, searched, image) > _OTHER * width


def _apart(first: Transform, second: Transform, image: LevelImage) -> float:
    mass = image.mass.reshape(image.grid.shape)
    points = image.grid.to_world(np.argwhere(mass >= mass.max() / 2))
    return float(np.linalg.norm(first(points) - second(points), axis=1).mean())


def search_recipe(voxels: float, ndim: int) -> Recipe:
    """The search for a subject that is this many of its finest voxels wide."""
    # In 3D a search on a small subject's own voxels would cost several times the flow.
    across, sigma = min(_ACROSS[ndim], voxels / 2 if ndim == 3 else np.inf), _SMOOTHING[ndim]
    shrink = max(round(2 * voxels / across) / 2, 1)  # rounded, so that a study's pairs share levels
    solver = Discrete(reach=max(round(_REACH * across), 1), sigma=sigma)
    return Recipe(Composed(), Mind(), Gaussian(sigma=sigma), solver, shrink, iterations=6)


def best_of_both(flowed: Trial, searched: Trial) -> Transform:
    """The search's step where it clearly matches better, and the flow's elsewhere."""
    wins = np.clip(searched.gain_over(flowed) / _CLEAR_GAIN, 0, 1)
    return flowed.towards(searched, gaussian(wins, neighbourhood(flowed.grid.ndim) / 2))


def joined(fine: Transform, far: Transform) -> Transform:
    """Both steps as one field on the first one's nodes. Neither folds, but its samples can."""
    if not isinstance(fine, Displacement):  # A stage that is put together in Python may end so.
        return fine.then(far)
    field = field_on(fine.grid, fine.then(far))
    unfold(field)
    return transform_from(field, fine.grid)
