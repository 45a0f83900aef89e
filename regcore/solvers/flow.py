"""The settings of the normalised flow, whose loop is in `regcore.stages.flow`."""

from typing import ClassVar

from pydantic import Field

from regcore.solvers.base import Solver


class Flow(Solver):
    """An inertial forward step that is composed into the field, then the regulariser's step.

    The image force is blurred by `sigma`. Each vector is then divided by its own length plus
    `softness` times the mean length, so that faint edges move nearly as fast as strong ones, by
    up to `step`. Both are in voxels of the field. `bulk` is a step down the penalty on the field's
    divergence, which resists changes of volume and leaves shear free.

    Steps of one length never settle, so they shrink through the level to `cooling` times the
    first. The regulariser's step shrinks with them, which keeps the balance between the two.

    A window in 2D holds fewer voxels, so its force is noisier: `planar` widens both blurs there.
    """

    name: ClassVar[str] = "flow"
    needs: ClassVar[str] = "flow"

    sigma: float = Field(default=1.75, ge=0, le=100)
    step: float = Field(default=0.5, gt=0, le=2)
    momentum: float = Field(default=0.5, ge=0, lt=1)
    softness: float = Field(default=1.0, ge=1e-3)
    bulk: float = Field(default=0.0, ge=0, le=0.3)
    cooling: float = Field(default=1.0, gt=0, le=1)
    planar: float = Field(default=1.0, ge=1, le=10)
