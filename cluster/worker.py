"""`python -P -m cluster.worker` is `dask worker` with this package's settings.

`-P` keeps the working folder off the import path, where a user's own `cluster.py` may lie.
"""

import os
import sys

from cluster.config import DASK_SETTINGS, HTTP_ADDRESS

_NATIVE_POOLS = ("OMP", "OPENBLAS", "MKL", "NUMEXPR")


def main() -> None:
    # Set before numpy loads, or each library starts a thread for every core of the node.
    os.environ.update({f"{library}_NUM_THREADS": "1" for library in _NATIVE_POOLS})
    import dask.config

    dask.config.set({"logging.distributed": "warning"})
    from distributed.cli import dask_worker

    dask.config.set(DASK_SETTINGS)
    dask_worker.main(["--no-dashboard", "--dashboard-address", HTTP_ADDRESS, *sys.argv[1:]])


if __name__ == "__main__":
    main()
