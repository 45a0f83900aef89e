"""`regflow apply`."""

from pathlib import Path
from typing import Annotated

import typer

from workflows.cli import exchange, options


def command(
    transform: exchange.Transform,
    input: Annotated[
        Path,
        typer.Argument(metavar="INPUT", help="An image, a series, a label map or a point file."),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="Its suffix chooses the format.")],
    labels: Annotated[
        bool, typer.Option("--labels", help="Keep the values exactly: take the nearest voxel.")
    ] = False,
    inverse: Annotated[
        bool, typer.Option("--inverse", help="Carry from the fixed space to the moving one.")
    ] = False,
    reference: Annotated[
        Path | None, typer.Option(metavar="IMAGE", help="Write on this image's grid.")
    ] = None,
    fill: exchange.Fill = 0,
    then: exchange.Then = None,
    fixed: exchange.Fixed = None,
    moving: exchange.Moving = None,
    convention: exchange.Convention = None,
    threads: options.Threads = None,
) -> None:
    """Carry an image, labels or points from the moving image's space to the fixed image's."""
    import regcore

    regcore.apply(
        [transform, *then] if then else transform,
        input,
        out,
        labels=labels,
        inverse=inverse,
        reference=reference,
        fixed=fixed,
        moving=moving,
        convention=convention,
        fill=fill,
        threads=threads,
    )
    print(f"Wrote {out}")
