"""`apply` into an OME-Zarr: a task for each shard, in a run beside the output."""

import math
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cluster.sizing import WORKER_MEMORY, size_text
from regcore.api import Carriage, ShardMaker, StreamPlan
from regcore.errors import InputError, RegflowError
from regcore.io import Shard, VolumeLayout, atomic_path, channel_ranges, is_finished
from workflows.runs import Options, Result, Task, check_task_count, open_run, reuse
from workflows.runs.amounts import memory_bytes
from workflows.runs.inputs import stamp, text_digest
from workflows.runs.keys import describe
from workflows.runs.lock import live_driver
from workflows.runs.manifest import NAME
from workflows.runs.store import Store

VERSION = 1  # of the shards' values; raising it redoes every one
MEMORY = 1_000_000_000  # of a worker, unless the user says otherwise


def stream(plan: StreamPlan, out: Path, options: Options, memory: str | int | None) -> Path:
    """Nothing is at `out` until all is done. Until then the run is in `out`.partial."""
    out, layout = out.absolute(), plan.carriage.layout
    limit = _limit(plan, memory)
    check_task_count(len(layout.names) * math.prod(-(-n // layout.side) for n in layout.shape))
    key = _key(plan)
    folder = out.with_name(f"{out.name}.partial")
    _check_folder(folder)
    if is_finished(out, key) and not options.dry_run:
        if not live_driver(Store(folder)):  # Another command may be making a new output there.
            shutil.rmtree(folder, ignore_errors=True)
        return out
    layout.warn_if_turned(out)
    with open_run(folder, "apply", options, {"out": out.name}) as run:
        work = run.folder / f"work-{key}"
        image, input = work / "image", work
        if not options.dry_run:
            for other in set(run.folder.glob("work-*")) - {work}:
                shutil.rmtree(other)
            input = plan.store(work)
            layout.create(image)
        given = {"work": work, "input": str(input), "image": image}
        tasks = _tasks(plan, key, limit, given, image.relative_to(run.folder))
        results = dict(zip(tasks, run.compute(tasks.values()), strict=True))
        failed = run.stored().failed
        if options.dry_run:
            return out
        if failed:
            raise RegflowError(
                f"{out} was not written, since {len(failed):,} of {len(tasks):,} blocks failed. "
                f"The first: {failed[0].error}\nThe others are kept in {folder}, and the same "
                "command does what is missing"
            )
        if plan.file and _key(plan) != key:
            raise RegflowError(f"{input} changed while it was being read; run the command again")
        shards = list(layout.shards(0))
        ranges = channel_ranges(layout, shards, [results[s].record["range"] for s in shards])
        layout.finish(image, ranges, key)
        with atomic_path(out) as draft:
            image.rename(draft)
    shutil.rmtree(folder, ignore_errors=True)
    return out


def _limit(plan: StreamPlan, memory: str | int | None) -> int:
    least = WORKER_MEMORY + plan.least_bytes
    if memory is None:
        limit = MEMORY
    else:
        limit = memory if isinstance(memory, int) else memory_bytes(memory, "--memory")
    if limit < least:
        chunk = size_text(plan.file.chunk_bytes) if plan.file else "no size"
        raise InputError(
            f"a worker needs at least {size_text(least + 5e5)} for this transform and for the "
            f"input's chunks (of {chunk}), and may use {size_text(limit)}; raise --memory"
        )
    return limit


def _key(plan: StreamPlan) -> str:
    """A large input counts by its files' sizes and times: hashing it would take hours."""
    if plan.file:
        path = plan.file.info.path
        input: Any = [str(path.resolve()), stamp(path)]
    else:
        input = plan.image and plan.image.data
    placed = plan.source.shape, plan.source.index_to_world
    return text_digest(describe([VERSION, plan.carriage, plan.pull.state(), placed, input], str))


def _check_folder(folder: Path) -> None:
    """It is removed at the end, so it must hold nothing of the user's."""
    ours = {NAME, "run.log", "store", "logs"}
    for path in folder.iterdir() if folder.is_dir() else ():
        if path.name not in ours and not path.name.startswith(("work-", ".")):
            raise InputError(
                f"{folder} is needed for the unfinished output, and holds {path.name}; "
                "move that, or give another --out"
            )


def _tasks(
    plan: StreamPlan, key: str, limit: int, given: dict[str, Any], image: Path
) -> dict[Shard, Task]:
    layout, memory = plan.carriage.layout, limit - WORKER_MEMORY
    carrying = given | {"carriage": plan.carriage, "room": memory - plan.fixed_bytes}
    tasks: dict[Shard, Task] = {}
    for level in range(len(layout.factors)):
        for shard in layout.shards(level):
            args: dict[str, Any] = {"key": key, "shard": shard}
            if level:
                args["parents"] = [tasks[parent] for parent in layout.parents(shard)]
            tasks[shard] = Task(
                reduce_block if level else carry_block,
                args,
                f"block {layout.file(shard)}",
                memory=memory,
                disk=layout.shard_bytes(shard),
                unkeyed={"image": given["image"], "layout": layout} if level else carrying,
                outputs=[image / layout.file(shard)],
            )
    return tasks


def carry_block(
    folder: Path,
    key: str,
    shard: Shard,
    work: Path,
    input: str,
    image: Path,
    carriage: Carriage,
    room: int,
) -> dict[str, Any]:
    # As text, since a path would have each of the volume's files looked at, for every block.
    maker = reuse(ShardMaker, str(work), input, carriage.labels)
    return {"range": carriage.layout.write(image, shard, maker.values(carriage, shard, room))}


def reduce_block(
    folder: Path,
    key: str,
    shard: Shard,
    parents: Sequence[Result],
    image: Path,
    layout: VolumeLayout,
) -> None:
    for parent in parents:
        parent.require()
    layout.reduce(image, shard)
