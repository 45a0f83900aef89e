"""The settings of the normalised flow, whose loop is in `regcore.stages.flow`."""

from typing import ClassVar

from pydantic import Field

from regcore.solvers.base import Solver


class Flow(Solver):
    """An inertial forward step that is composed into the field, then the regulariser's step.

    The image force is blurred by `sigma`. Each vector is then divided by its own length plus
    `softness` times the mean length, so that faint edges move nearly as fast as strong ones, by
    up to `step`. Both are in voxels of the field.
    """

    name: ClassVar[str] = "flow"
    needs: ClassVar[str] = "flow"

    sigma: float = Field(default=1.75, ge=0, le=100)
    step: float = Field(default=0.5, gt=0, le=2)
    momentum: float = Field(default=0.5, ge=0, lt=1)
    softness: float = Field(default=1.0, gt=0)
