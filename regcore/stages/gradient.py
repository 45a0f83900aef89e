"""A level as a smooth function of the model's parameters, for solvers that need only that."""

from dataclasses import dataclass

from regcore.arrays import Array
from regcore.errors import InputError
from regcore.models.base import Deformation, Model
from regcore.similarity.base import Measure
from regcore.solvers.base import Solution
from regcore.stages.level import Level
from regcore.stages.recipe import Recipe
from regcore.transforms import Transform


@dataclass(frozen=True)
class Objective:
    deformation: Deformation
    measure: Measure

    def value(self, x: Array) -> float:
        return self.measure.value(self.deformation.warp(x))

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        value, slope = self.measure.value_and_slope(self.deformation.warp(x))
        return value, self.deformation.gradient(x, slope)


def check(recipe: Recipe) -> None:
    model, regularizer = recipe.model, recipe.regularizer
    if type(model).bind is Model.bind:
        raise InputError(f"solver '{recipe.solver.name}' cannot fit the model '{model.name}'")
    if model.linear and regularizer is not None:
        raise InputError(f"model '{model.name}' has no field for regularizer '{regularizer.name}'")


def run(recipe: Recipe, level: Level, previous: Transform) -> tuple[Transform, Solution]:
    deformation = recipe.model.bind(level, previous)
    objective = Objective(deformation, recipe.similarity.bind(level))
    start, iterations = deformation.start, recipe.iterations
    solution = recipe.solver.solve(objective, recipe.regularizer, start, iterations)
    return deformation.transform(solution.x), solution
