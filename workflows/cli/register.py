"""`regflow register`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from workflows.cli import exchange, inputs, options


def command(
    fixed: Annotated[Path, typer.Argument(metavar="FIXED", help="The image that stays put.")],
    moving: Annotated[Path, typer.Argument(metavar="MOVING", help="The image to align to it.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    method: inputs.Methods = None,
    fixed_mask: Annotated[
        Path | None, typer.Option(metavar="IMAGE", help="Only these voxels of FIXED count.")
    ] = None,
    moving_mask: Annotated[
        Path | None, typer.Option(metavar="IMAGE", help="Only these voxels of MOVING count.")
    ] = None,
    initial: Annotated[
        Path | None,
        typer.Option(
            metavar="TRANSFORM",
            help="Start from this transform: ours, ITK's, ANTs', FSL's or NiftyReg's.",
        ),
    ] = None,
    convention: exchange.Convention = None,
    fill: exchange.Fill = 0,
    threads: options.Threads = None,
    seed: options.Seed = 0,
) -> None:
    """Register one image to another, in 2D or 3D.

    The default method is balanced. Every core is used, unless --threads says otherwise.
    """
    import regcore

    result = regcore.register(
        fixed,
        moving,
        out,
        method=method or "balanced",
        fixed_mask=fixed_mask,
        moving_mask=moving_mask,
        initial=initial,
        convention=convention,
        fill=fill,
        threads=threads,
        seed=seed,
    )
    for each in (result, *result.others.values()):
        print(_line(each.summary))
    print(f"Results are in {out}. Look at {out / 'overlay.png'}")


def _line(summary: dict[str, Any]) -> str:
    return (
        f"{summary['method']}: registered in {summary['seconds']:.1f} s; "
        f"{summary['folding_percent']:.3g}% of voxels fold"
    )
