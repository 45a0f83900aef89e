"""Four simulated brains, each registered to the other three with two methods."""

from pathlib import Path

from regcore.errors import RegflowError
from workflows.allpairs.run import pairs
from workflows.demos.phantoms import write_cohort


def run(folder: Path, workers: int | None) -> Path:
    cohort = write_cohort(folder / "data", 4, shape=(60, 70, 55))
    done = pairs(
        cohort,
        folder / "simulated-brains",
        method=["affine", "balanced"],
        label_table=cohort.with_name("labels.csv"),
        workers=workers,
    )
    if done.failed:
        raise RegflowError(f"{done.failed[0].label} failed: {done.failed[0].error}")
    return done.folder / "report.html"
