"""What every study needs: its data, the peers, the hardware, and a table that resumes."""

import os
import platform
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import psutil

from regcore._support.parallel import available_cores
from results.common.child import ROOT
from results.common.stamps import source_digest, stamp_for
from workflows.runs import replacing
from workflows.runs.wording import counted


def data_folder(name: str) -> Path:
    """One public data set, under the folder that REGFLOW_DATA names."""
    root = os.environ.get("REGFLOW_DATA")
    if not root or not (Path(root) / name).is_dir():
        sys.exit(f"Set REGFLOW_DATA to a folder that holds {name}/: see results/common/README.md.")
    return Path(root).absolute() / name


def peer_python(torch: bool = False) -> str:
    """The Python that has the peers, or that has those which are built on PyTorch."""
    target = "torch-peers" if torch else "peers"
    variable = f"REGFLOW_{target.upper().replace('-', '_')}"
    python = Path(os.environ.get(variable) or ROOT / f".venv-{target}/bin/python")
    if not python.is_file():
        sys.exit(f"{python} does not exist. Run `make {target}`, or set {variable} to a Python.")
    return str(python.absolute())


def scratch(study: str) -> Path:
    """Where a study resumes from. Other source has another folder, and so is measured afresh."""
    return ROOT / "runs" / source_digest() / study


def hardware() -> str:
    details = Path("/proc/cpuinfo")
    lines = details.read_text().splitlines() if details.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return (
        f"{models[0] if models else platform.machine()}, {counted(available_cores(), 'core')}, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB, {platform.system()}, "
        f"Python {platform.python_version()}"
    )


def markdown(table: pd.DataFrame) -> str:
    """A table whose cells are already worded."""
    rows = [table.columns, ["---"] * table.shape[1], *table.astype(str).to_numpy()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def fill_in(page: Path, name: str, text: str) -> None:
    """Put `text` between the page's lines `<!-- name -->` and `<!-- /name -->`, and stamp it.

    The stamp says that today's code made the figures, so they must not come from another's rows.
    A trial that writes to another folder has no page there, and changes none.
    """
    if page.exists():
        start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
        before, rest = page.read_text("utf-8").split(start)
        block = f"{start}\n{text}\n\n{stamp_for(page)}\n{end}"
        page.write_text(before + block + rest.split(end)[1], "utf-8")


class ResumableTable:
    """A CSV file that is saved after every row, so that a stopped study goes on where it was."""

    def __init__(self, path: Path, key: Sequence[str]) -> None:
        self._path, self._key = path, tuple(key)
        self._rows: dict[tuple[str, ...], Mapping[Any, Any]] = {}
        if path.exists():
            stored = pd.read_csv(path, converters=dict.fromkeys(key, str))
            self._rows = {self._identify(row): row for row in stored.to_dict("records")}

    def has(self, **key: object) -> bool:
        return self._identify(key) in self._rows

    def add(self, row: Mapping[str, Any]) -> None:
        """Store a row, in place of any with the same key."""
        self._rows[self._identify(row)] = row
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(self._path) as temporary:
            self.frame().to_csv(temporary, index=False, float_format="%.6g")

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(list(self._rows.values()))

    def _identify(self, row: Mapping[Any, Any]) -> tuple[str, ...]:
        return tuple(str(row[column]) for column in self._key)
