"""The last line of each measured table, which says what made it."""

import functools
import hashlib
import re
from pathlib import Path
from typing import NamedTuple

from results.common.catalogue import studies
from results.common.child import ROOT
from results.common.versions import versions

_BLOCK = re.compile(r"^<!-- (\S+) -->\n(.*?)^<!-- /\1 -->", re.MULTILINE | re.DOTALL)
_STAMP = re.compile(r"<sub>Made by (.+) \(([^()]+)\)\.</sub>\n\Z")


class Table(NamedTuple):
    """A measured block of a page. Without a stamp it has no versions and no origin."""

    name: str
    text: str
    versions: dict[str, str]
    origin: str  # "source" and its digest


@functools.cache
def source_digest() -> str:
    """Stands for the product's code and methods, which may change under an unreleased version."""
    digest = hashlib.sha256()
    for package in ("regcore", "cluster", "workflows"):
        for path in sorted((ROOT / package).rglob("*")):
            if path.suffix in (".py", ".toml"):
                digest.update(path.read_bytes())
    return digest.hexdigest()[:8]


def versions_for(page: Path) -> dict[str, str]:
    """Today's versions of what the page's figures depend on."""
    study = next((s for s in studies().values() if s.page == page.resolve()), None)
    return versions(*study.depends) if study else versions()


def stamp_for(page: Path) -> str:
    made_by = ", ".join(f"{name} {number}" for name, number in versions_for(page).items())
    return f"<sub>Made by {made_by} (source {source_digest()}).</sub>"


def tables_in(page: Path) -> list[Table]:
    tables = []
    for name, text in _BLOCK.findall(page.read_text("utf-8")):
        stamp = _STAMP.search(text)
        made_by = dict(part.split(" ", 1) for part in stamp[1].split(", ")) if stamp else {}
        tables.append(Table(name, text, made_by, stamp[2] if stamp else ""))
    return tables


def stale_tables(page: Path) -> list[Table]:
    today = versions_for(page).items()
    return [table for table in tables_in(page) if not today <= table.versions.items()]


def is_of_this_source(page: Path) -> bool:
    return all(table.origin == f"source {source_digest()}" for table in tables_in(page))
