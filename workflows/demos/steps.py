"""`workflows.demo`: every workflow in turn, on simulated data."""

import importlib
import os
import sys
from pathlib import Path

from regcore.errors import RegflowError

# Each has a module `NAME_step` here, whose `run(folder, workers)` returns its run.
STEPS = ("pairs", "stack", "fuse")


def demo(
    out: str | os.PathLike[str] = "regflow-demo", *, workers: int | None = None
) -> dict[str, Path]:
    """Generate data under `out`, run each workflow on it, and return the reports by name."""
    reports = {}
    for number, name in enumerate(STEPS, 1):
        print(f"Demo {number} of {len(STEPS)}: regflow {name}", file=sys.stderr)
        step = importlib.import_module(f"workflows.demos.{name}_step")
        done = step.run(Path(out).expanduser().absolute() / name, workers)
        if done.failed:
            raise RegflowError(f"{done.failed[0].label} failed: {done.failed[0].error}")
        reports[name] = done.folder / "report.html"
    return reports
