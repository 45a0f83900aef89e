"""The settings of per-pixel Levenberg-Marquardt, whose loop is in `regcore.stages.pixelwise`."""

from typing import ClassVar

from pydantic import Field

from regcore.solvers.base import Solver


class Pixelwise(Solver):
    """Alternates between the images and the regulariser, as Ali et al. do.

    At each pixel, `steps` of Levenberg-Marquardt look for the shift d that minimises the squared
    residuals in a Gaussian window of width `sigma`, plus `coupling * |d|^2`. The shifts join the
    field, and the regulariser's proximal map follows. It stops once the field moves by less than
    `tolerance` on average. Lengths are in voxels of the level.
    """

    name: ClassVar[str] = "pixelwise-lm"
    needs: ClassVar[str] = "pixelwise"

    sigma: float = Field(default=1.0, gt=0, le=10)
    coupling: float = Field(default=0.1, gt=0)
    steps: int = Field(default=2, ge=1, le=100)
    tolerance: float = Field(default=0.003, ge=0)
