"""`regflow status`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A folder that was given as --out.")],
) -> None:
    """Show what is done, what failed and why, and the time to go."""
    from workflows import status

    print(status(run))
