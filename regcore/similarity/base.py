"""What every similarity provides."""

from typing import ClassVar, Protocol

from regcore.arrays import Array
from regcore.parts import Part
from regcore.stages.level import Level


class Measure(Protocol):
    """A similarity on one level, as a cost: lower is better, and it is a weighted mean."""

    def value(self, warped: Array) -> float: ...

    def value_and_slope(self, warped: Array) -> tuple[float, Array]:
        """Also its float32 derivative by each voxel of `warped`, which the next call may reuse."""


class Similarity(Part):
    kind: ClassVar[str] = "similarity"

    @property
    def reach(self) -> int:
        """How many voxels beyond those that count it looks at."""
        return 0

    def bind(self, level: Level) -> Measure:
        raise NotImplementedError
