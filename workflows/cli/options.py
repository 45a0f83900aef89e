"""The options that several commands share, as parameter types."""

from pathlib import Path
from typing import Annotated

import typer

_WHERE = "Where it runs"

Workers = Annotated[
    int | None,
    typer.Option(
        "--workers",
        metavar="N",
        help="Local worker processes. The default fits cores and memory.",
        rich_help_panel=_WHERE,
    ),
]
Threads = Annotated[
    int | None,
    typer.Option("--threads", metavar="N", help="Threads for each task.", rich_help_panel=_WHERE),
]
Cluster = Annotated[
    Path | None,
    typer.Option(
        "--cluster",
        metavar="FILE.toml",
        help="Get workers from SLURM, PBS, SGE, LSF or HTCondor, as this file says.",
        rich_help_panel=_WHERE,
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        "--scheduler",
        metavar="ADDRESS",
        help="Use a running dask scheduler; 'synchronous' runs the tasks in this process.",
        rich_help_panel=_WHERE,
    ),
]
DryRun = Annotated[
    bool,
    typer.Option(
        "--dry-run",
        help="Check every input; print tasks, memory, disk and any job script; write nothing.",
        rich_help_panel=_WHERE,
    ),
]
Seed = Annotated[int, typer.Option("--seed", metavar="N", help="Seed of all random choices.")]
