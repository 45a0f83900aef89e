"""`regflow report`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Run folders of one kind.")],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Where to write. Default: the run itself, or ./comparison for several runs.",
        ),
    ] = None,
) -> None:
    """Rebuild a run's statistics and report, or compare several runs.

    Only stored results are read: the images may be gone.
    """
    import workflows

    print(f"Report: {workflows.report(*runs, out=out)}")
