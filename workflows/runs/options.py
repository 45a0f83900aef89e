"""The options that all workflows share."""

import os
from dataclasses import dataclass
from numbers import Integral

from regcore.errors import InputError

SYNCHRONOUS = "synchronous"


@dataclass(frozen=True)
class Options:
    """Where tasks run. Of these, only `seed` can change a result."""

    workers: int | None = None
    threads: int | None = None
    cluster: str | os.PathLike[str] | None = None
    scheduler: str | None = None
    dry_run: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        for name, least in (("workers", 1), ("threads", 1), ("seed", 0)):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Integral) and int(value) >= least):
                raise InputError(f"--{name} must be a whole number from {least} up, not {value!r}")
        if self.cluster is not None and self.scheduler is not None:
            raise InputError("--cluster and --scheduler each say where the workers are; give one")
        if self.workers is not None and self.cluster is not None:
            raise InputError(
                "--workers counts local processes; with --cluster, set jobs and cores in its file"
            )
        if self.workers is not None and self.scheduler not in (None, SYNCHRONOUS):
            raise InputError("--workers counts local processes; a --scheduler has its own workers")
