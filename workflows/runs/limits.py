"""The size of the largest run."""

from regcore.errors import InputError

MAX_TASKS = 1_000_000


def check_task_count(count: int) -> None:
    """Refuse a run that is too large. Call it before building the tasks."""
    if count > MAX_TASKS:
        raise InputError(
            f"this run would have {count:,} tasks, and the limit is {MAX_TASKS:,}; "
            "split it into several runs"
        )
