"""What a submitted job runs: the workflow, and a successor if the walltime is too short for it."""

import signal
import sys
import threading

from regcore.errors import InputError
from workflows import cli
from workflows.cli.app import INTERRUPTED
from workflows.runs.cluster_file import read_cluster_file
from workflows.runs.manifest import load_run
from workflows.runs.submitting import DriverJob


def run_job(job: DriverJob) -> int:
    before = _done(job)
    late = threading.Event()

    def stop() -> None:
        late.set()
        signal.raise_signal(signal.SIGINT)

    signal.signal(signal.SIGINT, signal.default_int_handler)  # Queues start jobs with it ignored.
    timer = threading.Timer(job.queue.walltime - job.queue.margin, stop)
    timer.daemon = True
    timer.start()
    code = cli.main(job.command)
    timer.cancel()
    if late.is_set() and code == INTERRUPTED:
        if _done(job) > before:
            print(f"The walltime is near; job {job.enqueue().job} takes over.", file=sys.stderr)
            return 0
        print("No task ended within the driver's walltime; raise it in [driver].", file=sys.stderr)
    return code


def _done(job: DriverJob) -> int:
    try:
        return sum(result.ok for result in load_run(job.store.run).results)
    except InputError:  # No driver has planned it yet.
        return 0


if __name__ == "__main__":
    try:
        sys.exit(run_job(DriverJob(read_cluster_file(sys.argv[1]), sys.argv[2:])))
    except InputError as error:
        sys.exit(f"error: {error}")
