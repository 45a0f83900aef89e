"""Timing one registration in a process of its own. Both sides of it are here.

The child may run in the peers' environment, so this needs only the standard library.
"""

import contextlib
import json
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS",
)


class Timing(NamedTuple):
    """CPU seconds for reading and registering, and the most memory held until then."""

    cpu_seconds: float
    peak_mb: float


def run_child(python: str, module: str, arguments: Sequence[object]) -> Timing:
    """Run a module on one thread, and return what its `timed` block measured."""
    with tempfile.TemporaryDirectory() as folder:
        note = Path(folder) / "timing.json"
        variables = dict.fromkeys(_THREAD_VARIABLES, "1") | {"REGFLOW_TIMING": str(note)}
        command = [python, "-m", module, *map(str, arguments)]
        ended = subprocess.run(
            command, cwd=ROOT, env=os.environ | variables, capture_output=True, text=True
        )
        if ended.returncode:
            raise RuntimeError(f"{' '.join(command)} failed:\n{ended.stderr[-2000:]}")
        return Timing(*json.loads(note.read_text()))


@contextlib.contextmanager
def timed() -> Iterator[None]:
    """In the child: measure this block, with the programs that it starts."""
    start = _cpu_seconds()
    yield
    timing = Timing(_cpu_seconds() - start, _peak_mb())
    Path(os.environ["REGFLOW_TIMING"]).write_text(json.dumps(timing))


def _cpu_seconds() -> float:
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def _peak_mb() -> float:
    own, started = (
        resource.getrusage(who).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    if sys.platform == "linux":  # where `ru_maxrss` starts from the parent's peak
        status = Path("/proc/self/status").read_text()
        own = 1024 * int(status.split("VmHWM:")[1].split()[0])
    return max(own, started) / 1e6
