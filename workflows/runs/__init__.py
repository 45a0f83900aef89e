"""How every workflow plans, stores, resumes, fails, logs and shows its progress."""

from regcore.io import atomic_path as replacing
from workflows.runs.limits import check_task_count
from workflows.runs.manifest import StoredRun, load_run
from workflows.runs.options import Options
from workflows.runs.reusing import reuse
from workflows.runs.run import Run, open_run
from workflows.runs.task import Result, Task

__all__ = [
    "Options",
    "Result",
    "Run",
    "StoredRun",
    "Task",
    "check_task_count",
    "load_run",
    "open_run",
    "replacing",
    "reuse",
]
