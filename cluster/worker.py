"""`python -P -m cluster.worker` is `dask worker` with this package's settings.

`-P` keeps the working folder off the import path, where a user's own `cluster.py` may lie.
"""

import faulthandler
import os
import shutil
import sys
import threading

from cluster.config import ATTACHED, DASK_SETTINGS, HTTP_ADDRESS

_NATIVE_POOLS = ("OMP", "OPENBLAS", "MKL", "NUMEXPR")


def main(arguments: list[str]) -> None:
    faulthandler.enable()  # A crash in machine code leaves a traceback in the log.
    if arguments[0] == ATTACHED:
        threading.Thread(target=_end_with_driver, args=(arguments[1],), daemon=True).start()
        arguments = arguments[2:]
    # Set before numpy loads, or each library starts a thread for every core of the node.
    os.environ.update({f"{library}_NUM_THREADS": "1" for library in _NATIVE_POOLS})
    import dask.config

    dask.config.set({"logging.distributed": "warning"})
    from distributed.cli import dask_worker

    dask.config.set(DASK_SETTINGS)
    dask_worker.main(["--no-dashboard", "--dashboard-address", HTTP_ADDRESS, *arguments])


def _end_with_driver(scratch: str) -> None:
    """The driver holds the other end of standard input, which even SIGKILL closes."""
    os.read(0, 1)
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(1)


if __name__ == "__main__":
    main(sys.argv[1:])
