"""What a queue's job runs: `--nworkers` workers, each started again if it dies.

It takes `dask worker`'s arguments, and stands in for dask's nanny, which would load all of dask
only to watch.
"""

import argparse
import itertools
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from cluster.worker import GAVE_UP, start_attached

_QUICK_SECONDS = 60.0
_QUICK_DEATHS = 5  # in a row, after which a worker is not started again


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(allow_abbrev=False)
    parser.add_argument("--name", required=True)
    parser.add_argument("--nworkers", type=int, required=True)
    job, rest = parser.parse_known_args(arguments)
    numbers = itertools.count(1)

    def keep_one_worker(_: int) -> int:
        deaths = 0
        while True:
            name, start = f"{job.name}-{next(numbers)}", time.monotonic()
            worker = start_attached([*rest, "--name", name])
            status = worker.wait()
            if status in (0, GAVE_UP):
                return status
            print(f"worker {name} died with status {status}", file=sys.stderr, flush=True)
            deaths = deaths + 1 if time.monotonic() - start < _QUICK_SECONDS else 1
            if deaths == _QUICK_DEATHS:
                return status

    with ThreadPoolExecutor(job.nworkers) as threads:
        return int(any(list(threads.map(keep_one_worker, range(job.nworkers)))))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
