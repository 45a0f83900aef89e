"""How many workers, of how many threads, fit a machine or a job."""

from dataclasses import dataclass

import psutil

WORKER_MEMORY = 300_000_000  # an interpreter with its libraries loaded and no task


@dataclass(frozen=True)
class Machine:
    cores: int
    memory: int
    free_memory: int


@dataclass(frozen=True)
class Layout:
    """Worker processes and the threads of each, with a note on any wish that was not met."""

    workers: int
    threads: int
    notes: tuple[str, ...] = ()


def this_machine() -> Machine:
    """What this process may use, within its CPU affinity and its cgroup's limits."""
    from dask.system import cpu_count
    from distributed.system import memory_limit

    memory = memory_limit()
    return Machine(cpu_count(), memory, min(memory, psutil.virtual_memory().available))


def fit(
    machine: Machine, memory: int, tasks: int, workers: int | None, threads: int | None
) -> Layout:
    """The layout for `tasks` tasks, the largest of which takes a worker to `memory` bytes.

    With neither `workers` nor `threads`, cores that cannot have a worker become threads.
    """
    notes = []
    room = max(1, (machine.memory if workers else machine.free_memory) // memory)
    count = min(workers or max(1, machine.cores // (threads or 1)), max(tasks, 1))
    if count > room:
        count = room
        if workers:
            notes.append(f"only {room} of {workers} workers fit, at {size_text(memory)} each")
    if count > machine.cores:
        notes.append(f"{count} workers share {machine.cores} cores; more than that gain nothing")
    share = max(1, machine.cores // count)
    if threads and threads > share:
        notes.append(f"each task gets {share} of {threads} threads, to fit {machine.cores} cores")
    return Layout(count, min(threads or (1 if workers else share), share), tuple(notes))


def size_text(size: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size >= scale:
            return f"{size / scale:.{1 if size < 10 * scale else 0}f} {unit}"
    return f"{size / 1e3:.0f} kB"
