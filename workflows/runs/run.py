"""A run folder, open for work."""

import contextlib
import errno
import json
import os
import shutil
import signal
import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from cluster.calls import Pool
from cluster.errors import ClusterError
from cluster.sizing import size_text
from regcore.errors import InputError, RegflowError
from workflows.runs import journal
from workflows.runs.checks import versions, worker_check
from workflows.runs.cluster_file import read_cluster_file
from workflows.runs.driver import Books, Driver
from workflows.runs.inputs import Inputs
from workflows.runs.limits import check_task_count
from workflows.runs.lock import Claim, claiming
from workflows.runs.manifest import StoredRun, read_manifest, write_manifest
from workflows.runs.options import Options
from workflows.runs.placement import Placement, place
from workflows.runs.plan import Ledger, Plan
from workflows.runs.progress import Tally, showing
from workflows.runs.store import Store, to_json, write_text
from workflows.runs.task import Result, Task
from workflows.runs.wording import counted, duration, failure_lines


class Run:
    """Made by `open_run`."""

    def __init__(self, folder: Path, workflow: str, options: Options, settings: Any) -> None:
        self.folder = folder
        self.workflow = workflow
        self.options = options
        self._settings = json.loads(to_json(settings))
        self._store = Store(folder)
        self._hashes = self._store.root / "inputs.json"
        inputs = Inputs(self._hashes, read=not options.dry_run or self._store.root.exists())
        self._queue = (
            None if options.cluster is None else read_cluster_file(options.cluster).workers
        )
        self._journal = journal.Journal(None if options.dry_run else folder / journal.NAME)
        self._books = Books(inputs, Plan(inputs), Ledger(self._store), self._journal)
        self._claim: Claim | None = None
        self._workers = contextlib.ExitStack()
        self._pool: tuple[Placement, Pool] | None = None
        self._worked = False

    def compute(self, tasks: Iterable[Task]) -> list[Result]:
        """Do what is missing of `tasks` and of all that they need; their results, in order."""
        tasks = list(tasks)
        plan, ledger = self._books.plan, self._books.ledger
        known = len(plan.steps)
        check_task_count(known + len(tasks))
        plan.add(tasks)
        added = list({plan.steps[task].key: task for task in list(plan.steps)[known:]}.values())
        missing = [task for task in added if not self._recall(task)]
        placement = place(self.options, self._queue, missing) if missing else None
        if self._claim is None:
            print(self._forecast(added, missing, placement))
        else:
            write_text(self._hashes, self._books.inputs.to_json())
            write_manifest(self.folder, self.workflow, self._settings, plan.steps.values())
            if placement:
                self._work(added, missing, placement, self._claim)
        return [ledger.result(plan.steps[task]) for task in tasks]

    def stored(self) -> StoredRun:
        """What `load_run` would read, without reading it."""
        results = [self._books.ledger.result(step) for step in self._books.plan.steps.values()]
        return StoredRun(self.folder, self.workflow, self._settings, versions(), results)

    def _recall(self, task: Task) -> bool:
        ledger, step = self._books.ledger, self._books.plan.steps[task]
        if step.key in ledger.entries:
            return True
        entry = ledger.stored(step)
        if entry and entry["status"] == "ok":
            ledger.enter(step, entry)
            for warning in entry["warnings"]:
                self._journal.warn(warning, step.label)
        elif entry and self._claim:
            self._store.forget(step.key)
        return step.key in ledger.entries

    def _forecast(
        self, tasks: Sequence[Task], missing: Sequence[Task], placement: Placement | None
    ) -> str:
        total, to_do = Counter(t.kind for t in tasks), Counter(t.kind for t in missing)
        lines = [f"Dry run of {self.workflow} into {self.folder}; nothing is written."]
        lines += [f"Tasks:   {len(tasks):,}, of which {len(missing):,} to do"]
        lines += [f"  {kind}: {to_do[kind]:,} of {count:,}" for kind, count in total.items()]
        if placement:
            disk = sum(task.disk for task in missing)
            lines += [f"Memory:  about {size_text(placement.memory)} a worker"]
            lines += [f"Disk:    about {size_text(disk)}, of {size_text(self._free_disk())} free"]
            lines += [f"Workers: {placement.describe()}"]
            if script := placement.job_script():
                lines += ["", "The workers' job script:", "", script]
            self._warn_of_limits(missing, placement)
        return "\n".join(lines)

    def _free_disk(self) -> int:
        existing = next(path for path in (self.folder, *self.folder.parents) if path.exists())
        return shutil.disk_usage(existing).free

    def _warn_of_limits(self, missing: Sequence[Task], placement: Placement) -> None:
        for note in placement.layout.notes:
            self._journal.warn(note)
        disk, free = sum(task.disk for task in missing), self._free_disk()
        if disk > free:
            self._journal.warn(
                f"the results may take {size_text(disk)}, and {self.folder} has "
                f"{size_text(free)} free"
            )

    def _work(
        self, tasks: Sequence[Task], missing: Sequence[Task], placement: Placement, claim: Claim
    ) -> None:
        plan, ledger = self._books.plan, self._books.ledger
        self._warn_of_limits(missing, placement)
        self._journal.say(
            f"{self.workflow}: {len(missing):,} of {counted(len(tasks), 'task')} to do, "
            + placement.describe()
        )
        tally = Tally(task.kind for task in tasks)
        for task in tasks:
            if entry := ledger.entries.get(plan.steps[task].key):
                tally.count(task.kind, entry["status"] == "ok", entry.get("seconds", 0.0))
        before = tally.ended
        try:
            with showing(tally, self.workflow, self._journal) as show:
                driver = Driver(self._books, claim, self._pool_for(placement, claim), tally)
                driver.drive(missing, show)
        except ClusterError as error:
            begun = self._worked or tally.ended > before
            raise (RegflowError if begun else InputError)(str(error)) from error
        self._worked = True

    def _pool_for(self, placement: Placement, claim: Claim) -> Pool:
        if self._pool is None or not self._pool[0].serves(placement):
            self._workers.close()
            check = worker_check([claim.path, *self._books.inputs.stamps])
            self._pool = placement, self._workers.enter_context(placement.open(self._store, check))
        return self._pool[1]

    @contextlib.contextmanager
    def _held(self) -> Iterator[None]:
        start = time.monotonic()
        with claiming(self._store) as self._claim, _stopping_on_signals():
            self._journal.note(f"regflow {versions()['regflow']}: {self.workflow}, {self.options}")
            shutil.rmtree(self._store.scratch, ignore_errors=True)
            try:
                with self._journal.listening(), self._workers:
                    yield
            except KeyboardInterrupt:
                self._journal.say("Finished tasks are kept; the same command resumes the run.")
                raise
            except Exception as error:
                self._journal.note(f"stopped: {error}")
                raise
            finally:
                shutil.rmtree(self._store.scratch, ignore_errors=True)
            self._sum_up(time.monotonic() - start)

    def _sum_up(self, seconds: float) -> None:
        run = self.stored()
        done = counted(len(run.results) - len(run.failed), "task")
        if not self._worked:
            self._journal.say(f"{self.workflow}: {done} done already")
        elif not run.failed:
            self._journal.say(f"{self.workflow}: {done} done, in {duration(seconds)}")
        else:
            head = f"{self.workflow}: {done} done and {len(run.failed):,} failed:"
            tail = f"The same command retries them. The log is {self.folder / journal.NAME}"
            self._journal.say("\n".join([head, *failure_lines(run.failed, 5), tail]))


@contextlib.contextmanager
def open_run(
    out: str | os.PathLike[str],
    workflow: str,
    options: Options,
    settings: Mapping[str, Any] | None = None,
) -> Iterator[Run]:
    """Hold the folder `out` for one driver. `settings` are kept in its manifest for the report."""
    folder = Path(out).expanduser().absolute()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out {folder} is a file; a run needs a folder")
    earlier = (read_manifest(folder) or {}).get("workflow", workflow)
    if earlier != workflow:
        raise InputError(f"{folder} holds a run of {earlier}; give {workflow} another --out")
    run = Run(folder, workflow, options, settings or {})
    try:
        with contextlib.nullcontext() if options.dry_run else run._held():
            yield run
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise RegflowError(
            f"the disk is full: {folder} cannot be written ({error.strerror}). "
            "Finished tasks are kept; make room and run the same command again"
        ) from error


@contextlib.contextmanager
def _stopping_on_signals() -> Iterator[None]:
    """A queue's cancellation or a closed terminal ends the run as tidily as Ctrl-C does."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    # Handlers that the caller chose stay, such as nohup's.
    numbers = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    for number in numbers:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
