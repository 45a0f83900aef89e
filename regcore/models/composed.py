"""A dense field that grows by composing small steps."""

from typing import ClassVar, Literal

from regcore.models.base import Model


class Composed(Model):
    """The field lies on every voxel of the level, or with `stride = 2` on every second one."""

    name: ClassVar[str] = "composed"

    stride: Literal[1, 2] = 1
