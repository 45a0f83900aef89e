"""The named parts that a stage is made of.

A part is its settings and its behaviour in one class. Giving a subclass a `name` makes it
available to method files, so a new part is one new module in its kind's package.
"""

import importlib
import pkgutil
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict

_PACKAGES = {
    "model": "regcore.models",
    "similarity": "regcore.similarity",
    "regularizer": "regcore.regularizers",
    "solver": "regcore.solvers",
}
_registered: dict[str, dict[str, type["Part"]]] = {kind: {} for kind in _PACKAGES}


class Settings(BaseModel):
    """Settings that users write: fixed once made, and refusing keys that they do not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Part(Settings):
    kind: ClassVar[str]
    name: ClassVar[str]

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "name" in vars(cls):
            _registered[cls.kind][cls.name] = cls


def parts_of(kind: str) -> dict[str, type[Part]]:
    """Every model, similarity, regularizer or solver, by name."""
    package = importlib.import_module(_PACKAGES[kind])
    for module in pkgutil.iter_modules(package.__path__):
        importlib.import_module(f"{package.__name__}.{module.name}")
    return dict(_registered[kind])
