"""`workflows.stack`: from a table of sections to tasks."""

import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from regcore._support import Array
from regcore.io import (
    Channel,
    PathLike,
    StackLayout,
    axes_of,
    code_of,
    create_stack,
    finish_stack,
    is_stack,
)
from regcore.methods import Method, MethodSource, load_methods
from regcore.transforms import EXACT
from workflows.provenance import file_names
from workflows.runs import Options, Run, StoredRun, open_run
from workflows.stacking import referenced, unreferenced, volume
from workflows.stacking.files import STACK
from workflows.stacking.planning import Aligned
from workflows.stacking.series import SectionSeries, Sizes
from workflows.stacking.writing import channel_ranges, check_interpolation, writing_task
from workflows.tables import Problems, read_sections, safe_name
from workflows.tables.overwriting import check_no_table_is_lost

DEFAULT_METHOD = "smooth-flow"


def stack(
    sections: PathLike,
    out: PathLike,
    *,
    method: MethodSource | Sequence[MethodSource] = DEFAULT_METHOD,
    pixel_size: float | None = None,
    thickness: float | None = None,
    reference_pixel_size: float | None = None,
    reference_volume: PathLike | None = None,
    align_references: bool = True,
    channel: Channel | None = None,
    orientation: str | None = None,
    interpolation: str | None = None,
    workers: int | None = None,
    threads: int | None = None,
    cluster: PathLike | None = None,
    scheduler: str | None = None,
    dry_run: bool = False,
    seed: int = 0,
) -> StoredRun:
    """Align a series of sections to their references, to a volume, or else to each other.

    Writes `stack.ome.zarr`, `sections.csv`, `summary.csv`, `comparisons.csv` and `report.html`.

    Parameters
    ----------
    sections
        A table with the columns section and image, and reference where there are blockfaces.
        Or a folder or a glob pattern of images that have the section's number in their names.
    out
        The run's folder. Only what it lacks is done.
    method
        A method's name, its TOML file or what `load_method` returns. A list compares several.
    pixel_size
        Of the sections, in micrometres. It overrides the files.
    thickness
        Of one section, in micrometres.
    reference_pixel_size
        Of the references, in micrometres. Where nothing says, it is the sections'.
    reference_volume
        An MRI or an atlas, in place of blockfaces. The stack then lies in its world.
    align_references
        Align the blockfaces with each other, if the camera moved between them.
    channel
        The name, or the index from 0, of the channel of `image` that drives. All follow it.
    orientation
        Three letters, such as "RIA": where the stack's x, y and rising section numbers point.
    interpolation
        Of the stack: "linear" (the default), "cubic" or "sinc"; or "nearest" or "label", which
        make no new values.
    workers
        Local worker processes. The default fits the cores and the memory.
    threads
        Threads for each task.
    cluster
        A TOML file that says how to get workers from a job queue.
    scheduler
        The address of a running dask scheduler, or "synchronous" for this process.
    dry_run
        Check the inputs and print the plan, but write nothing.
    seed
        The seed of all random choices.

    Returns
    -------
    StoredRun
        `.folder`, `.exit_status` and `.failed`. A task that fails does not raise: it is listed
        there.

    Raises
    ------
    InputError
        Before any work, if an input cannot be used.

    Examples
    --------
    >>> run = regflow.stack("sections.csv", "stacked", pixel_size=64, thickness=70)
    >>> volume = run.folder / "stack.ome.zarr"
    """
    options = Options(workers, threads, cluster, scheduler, dry_run, seed)
    series = None
    with Problems() as problems:
        with problems.collect():
            check_no_table_is_lost("stack", out, [sections])
        with problems.collect():
            methods = load_methods(method)
        with problems.collect():
            sizes = Sizes(pixel_size, thickness, reference_pixel_size)
            series = SectionSeries(read_sections(sections), sizes, channel)
        with problems.collect():
            axes = None if orientation is None else axes_of(orientation)
        with problems.collect():
            resampling = check_interpolation(interpolation, series)
        with problems.collect():
            info = (
                None if reference_volume is None else volume.check_volume(reference_volume, series)
            )
    assert series
    arguments = {"sections": Path(sections).name, "seed": seed}
    chosen = {"channel": channel, "orientation": None if axes is None else code_of(axes)}
    chosen["reference volume"] = info.path.name if info else None
    chosen["interpolation"] = interpolation
    arguments |= {name: value for name, value in chosen.items() if value is not None}
    with open_run(out, "stack", options, _settings(series, methods, arguments)) as run:
        if info:
            plan = volume.plan(run, series, methods, info, axes)
        elif series.has_references:
            plan = referenced.plan(run, series, methods, steady=align_references)
        else:
            plan = unreferenced.plan(run, series, methods)
        affine = series.affine(axes) if plan.affine is None and axes is not None else plan.affine
        layout = series.layout(plan.shape, plan.stretch)
        _write(run, plan.aligned, layout, affine, _stacks(methods), resampling)
        stored = run.stored()
        if not dry_run:
            from workflows.stacking.report import write_report  # slow, and not for workers

            write_report([stored], run.folder, warn=True)
    return stored


def _stacks(methods: Sequence[Method]) -> dict[str, Path]:
    """Where each method's stack goes in the run folder."""
    others = {method.name: Path("methods", safe_name(method.name), STACK) for method in methods}
    return others | {methods[0].name: Path(STACK)}


def _write(
    run: Run,
    aligned: Sequence[Aligned],
    layout: StackLayout,
    affine: Array | None,
    stacks: dict[str, Path],
    interpolation: str,
) -> None:
    tasks = [
        writing_task(one, layout, run.folder, stacks[one.method.name], interpolation)
        for one in aligned
    ]
    if run.options.dry_run:
        run.compute(tasks)
        return
    # A stack of a method that this run no longer has would pass for one of its results.
    for stale in run.folder.glob(f"methods/*/{STACK}"):
        if stale.relative_to(run.folder) not in stacks.values() and is_stack(stale):
            shutil.rmtree(stale)
    for path in stacks.values():
        create_stack(run.folder / path, layout, affine)
    results = run.compute(tasks)
    for name, path in stacks.items():
        written = {
            one.part.plane: result
            for one, result in zip(aligned, results, strict=True)
            if one.method.name == name and result.ok
        }
        ranges = channel_ranges(list(written.values()), len(layout.channels))
        finish_stack(run.folder / path, layout, set(written), ranges, interpolation not in EXACT)


def _settings(
    series: SectionSeries, methods: Sequence[Method], arguments: dict[str, Any]
) -> dict[str, Any]:
    sizes = {"pixel size (um)": series.pixel_size, "thickness (um)": series.thickness}
    if reference := series.slices[0].reference:
        sizes["reference pixel size (um)"] = reference.scale * series.pixel_size
    rows = [part.row for part in series.slices]
    return {
        "options": arguments | sizes,
        "methods": {method.name: method.to_toml() for method in methods},
        "files": file_names({row.section: row.image for row in rows}),
        "reference_files": file_names({r.section: r.reference for r in rows if r.reference}),
        "has_references": series.has_references,
        "plane_spacing": series.plane_spacing,
        "sections": [
            {"section": part.row.section, "plane": part.plane}
            | {"mirrored": part.row.mirrored, "extra": part.row.extra}
            for part in series.slices
        ],
    }
