"""Fusion methods by name, or from a TOML file that changes their settings."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from regcore.errors import InputError, unknown
from regcore.fusion.base import Fusion
from regcore.fusion.fslp import Fslp
from regcore.fusion.joint import Joint
from regcore.fusion.voting import Patch, PatchAugmented, Vote, Weighted
from regcore.io import read_toml

DEFAULT_FUSION = "joint"
_FUSIONS: dict[str, type[Fusion]] = {
    kind.name: kind for kind in (Vote, Weighted, Patch, PatchAugmented, Joint, Fslp)
}


def fusion_names() -> list[str]:
    return list(_FUSIONS)


def load_fusion(source: str | os.PathLike[str] | Fusion, **settings: Any) -> Fusion:
    """A named method or a file's, with any further `settings`.

    A file names the method with the key `fusion`; its other keys are that method's settings.
    """
    if isinstance(source, Fusion):
        return _build(type(source), source.model_dump() | settings, source.name)
    if not is_file(source):
        return _build(_named(str(source), ""), settings, str(source))
    table = read_toml(Path(source).expanduser()) | settings
    table.pop("description", None)  # for the reader
    if "fusion" not in table:
        raise InputError(f'{source}: name the method with a line such as fusion = "joint"')
    return _build(_named(str(table.pop("fusion")), f"{source}: "), table, str(source))


def is_file(source: str | os.PathLike[str]) -> bool:
    return not isinstance(source, str) or source.lower().endswith(".toml")


def _named(name: str, where: str) -> type[Fusion]:
    if name not in _FUSIONS:
        raise InputError(where + unknown("fusion", name, _FUSIONS))
    return _FUSIONS[name]


def _build(kind: type[Fusion], settings: Mapping[str, Any], where: str) -> Fusion:
    try:
        return kind(**settings)
    except ValidationError as error:
        causes = (
            unknown("setting", str(e["loc"][0]), kind.model_fields)
            if e["type"] == "extra_forbidden"
            else f"{e['loc'][0]} = {e['input']!r}: {e['msg']}"
            for e in error.errors()
        )
        raise InputError(f"{where}: {'; '.join(causes)}") from None
