"""Eight simulated 3D-PLI sections, one torn and one upside down, aligned to their blockfaces."""

from pathlib import Path

from workflows.runs import StoredRun
from workflows.simulation.series import Series, write_series
from workflows.stacking.run import stack


def run(folder: Path, workers: int | None) -> StoredRun:
    series = Series(tuple(range(1, 9)), width=400, mirrored=(3,), torn=(6,))
    return stack(
        write_series(folder / "data", series),
        folder / "simulated-sections",
        workers=workers,
        **series.sizes,
    )
