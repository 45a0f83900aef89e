"""Five simulated brains, each registered to the other four with two methods."""

from pathlib import Path

from regcore.errors import RegflowError
from workflows.allpairs.run import pairs
from workflows.demos.phantoms import write_cohort


def run(folder: Path, workers: int | None) -> Path:
    cohort = write_cohort(folder / "data", 5, shape=(66, 77, 60))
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
