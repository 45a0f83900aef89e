"""`workflows.demo`: every workflow in turn, on simulated data."""

import importlib
import os
import sys
from pathlib import Path

# Each has a module `NAME_step` here, whose `run(folder, workers)` returns its report.
STEPS = ("pairs", "stack", "fuse")


def demo(
    out: str | os.PathLike[str] = "regflow-demo", *, workers: int | None = None
) -> dict[str, Path]:
    """Generate data under `out`, run each workflow on it, and return the reports by name."""
    reports = {}
    for number, name in enumerate(STEPS, 1):
        print(f"Demo {number} of {len(STEPS)}: regflow {name}", file=sys.stderr)
        step = importlib.import_module(f"workflows.demos.{name}_step")
        reports[name] = step.run(Path(out).expanduser().absolute() / name, workers)
    return reports
