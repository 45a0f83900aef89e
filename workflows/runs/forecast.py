"""What a run will take, told before it starts."""

import shutil
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from cluster.sizing import size_text
from workflows.runs.placement import Placement
from workflows.runs.task import Task


def forecast(
    folder: Path, tasks: Sequence[Task], missing: Sequence[Task], placement: Placement | None
) -> list[str]:
    """The lines of a dry run."""
    total, to_do = Counter(task.kind for task in tasks), Counter(task.kind for task in missing)
    lines = [f"Tasks:   {len(tasks):,}, of which {len(missing):,} to do"]
    lines += [f"  {kind}: {to_do[kind]:,} of {count:,}" for kind, count in total.items()]
    if placement:
        disk, free = _disk(folder, missing)
        lines += [f"Memory:  about {size_text(placement.memory)} a worker"]
        lines += [f"Disk:    about {size_text(disk)}, of {size_text(free)} free"]
        lines += [f"Workers: {placement.describe()}"]
        if script := placement.job_script():
            lines += ["", "The workers' job script:", "", script]
    return lines


def shortfalls(folder: Path, missing: Sequence[Task], placement: Placement) -> list[str]:
    """Warnings of too few cores, or too little memory or disk."""
    disk, free = _disk(folder, missing)
    cramped = f"the results may take {size_text(disk)}, and {folder} has {size_text(free)} free"
    return [*placement.layout.notes, *([cramped] if disk > free else [])]


def _disk(folder: Path, missing: Sequence[Task]) -> tuple[int, int]:
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    return sum(task.disk for task in missing), shutil.disk_usage(existing).free
