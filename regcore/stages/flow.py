"""The normalised flow on one level: warp, force, blur, normalise, compose and smooth."""

import numpy as np

from regcore.arrays import Array
from regcore.errors import InputError
from regcore.kernels import flow
from regcore.kernels.filters import gaussian
from regcore.kernels.rows import over_planes, upright, zeros
from regcore.kernels.simd import WIDTH
from regcore.models.composed import Composed
from regcore.regularizers.gaussian import Gaussian
from regcore.solvers import terms
from regcore.solvers.base import Solution
from regcore.solvers.flow import Flow
from regcore.stages.level import Level
from regcore.stages.recipe import Recipe
from regcore.transforms import Transform
from regcore.unfolding import unfold

_FAINT = 2e-3  # a mean force, per voxel that counts, below which steps shrink with it


def check(recipe: Recipe) -> None:
    if not isinstance(recipe.model, Composed):
        raise InputError(f"solver 'flow' needs the model 'composed', not '{recipe.model.name}'")
    if recipe.similarity.symmetric:
        raise InputError("solver 'flow' has no symmetric forces; use 'diffeomorphic-demons'")
    if recipe.regularizer is None:
        raise InputError("solver 'flow' needs a regularizer, such as 'gaussian'")


def run(recipe: Recipe, level: Level, previous: Transform) -> tuple[Transform, Solution]:
    model, solver, regularizer = recipe.model, recipe.solver, recipe.regularizer
    assert isinstance(model, Composed) and isinstance(solver, Flow) and regularizer
    grid = level.grid if model.stride == 1 else level.half_grid
    measure, field = recipe.similarity.bind(level), level.field_of(previous, grid)
    force, blurred, velocity, moved = (zeros(field.shape) for _ in range(4))
    nodes = level.count / model.stride**level.ndim
    history = []
    for _ in range(recipe.iterations):
        warped = level.warp(field)
        value, slope = measure.value_and_slope(warped)
        history.append(terms.finite(value))
        gather_force(level, warped, slope, force)
        gaussian(force, solver.sigma, blurred)
        soft = solver.softness * (_total_length(blurred) + _FAINT) / nodes
        fields = tuple(map(upright, (blurred, velocity, field, moved)))
        rates = tuple(np.float32(rate) for rate in (solver.momentum, solver.step, soft))
        over_planes(flow.advance_planes, fields[0], fields, rates)
        if isinstance(regularizer, Gaussian):
            gaussian(moved, regularizer.sigma, field)
        else:
            field[:] = regularizer.prox(moved, 1.0)
    unfold(field)
    return level.transform_of(field, grid), Solution(field, history, terms.OUT_OF_ITERATIONS)


def gather_force(level: Level, warped: Array, slope: Array, force: Array) -> None:
    """The cost's derivative by a step that is composed into the field, on the field's grid."""
    full = force.shape[1:] == warped.shape
    arrays = upright(warped)[None], upright(slope), level.spans, upright(force)
    if full:
        over_planes(flow.force_planes, arrays[1], *arrays)
        return

    def gather(start: int, stop: int) -> None:
        lines = tuple(zeros((3, warped.shape[-1] + 6 * WIDTH)) for _ in range(2))
        flow.half_force_planes(*arrays, lines, start, stop)

    over_planes(gather, arrays[3])


def _total_length(field: Array) -> float:
    field = upright(field)
    sums = np.empty((field.shape[1], 2))
    over_planes(flow.length_planes, field, field, sums)
    return float(sums[:, 0].sum())
