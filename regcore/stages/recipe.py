"""What a stage does on one level of its pyramid."""

import importlib
from dataclasses import dataclass
from typing import Any

from regcore.models.base import Model
from regcore.regularizers.base import Regularizer
from regcore.similarity.base import Similarity
from regcore.solvers.base import Solution, Solver
from regcore.stages.level import Level
from regcore.transforms import Transform


@dataclass(frozen=True)
class Recipe:
    """The parts, with this level's settings. `shrink` is its voxel size, in the finest voxels.

    The solver names the module that joins the parts. That module has `check(recipe)`, which
    refuses a senseless combination, and `run(recipe, level, previous)`.
    """

    model: Model
    similarity: Similarity
    regularizer: Regularizer | None
    solver: Solver
    shrink: float
    iterations: int

    def check(self) -> None:
        self._loop().check(self)

    def run(self, level: Level, previous: Transform) -> tuple[Transform, Solution]:
        """Improve the stage's step."""
        return self._loop().run(self, level, previous)

    def _loop(self) -> Any:
        return importlib.import_module(f"regcore.stages.{self.solver.needs}")
