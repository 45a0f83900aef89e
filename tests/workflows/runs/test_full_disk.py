import errno
import os
import random
import shutil
import subprocess
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import zarr

from regcore.errors import RegflowError
from workflows.runs import Task, load_run

PAGE = 4096
pytestmark = pytest.mark.filterwarnings("ignore:the results may take")


@pytest.fixture
def small_disk(tmp_path):
    """A real file system of 256 kB, mounted where only its own process sees it."""
    mount = 'mount -t tmpfs -o size=256k tmpfs "$0" && echo mounted && read _'
    if not shutil.which("unshare"):
        pytest.skip("needs Linux's unshare")
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            pytest.skip("this user may not mount a private file system")
        yield Path(f"/proc/{holder.pid}/root{tmp_path}")


def leave_free(disk, size):
    (disk / "ballast").write_bytes(bytes(shutil.disk_usage(disk).free - size))


def tasks(started):
    """Three ways to write, which report a full disk in three ways."""

    def write(folder, way):
        started[way] += 1
        data = np.frombuffer(random.Random(way).randbytes(2 * PAGE), np.uint8)
        if way == "zarr":
            zarr.create_array(folder / "data", data=data)
        elif way == "numpy":
            data.tofile(folder / "data")
        else:
            (folder / "data").write_bytes(data)
        return {"sum": data.sum()}

    return [Task(write, {"way": way}, way) for way in ("python", "numpy", "zarr")]


def outcome(results):
    def contents(folder):
        return {f.relative_to(folder): f.read_bytes() for f in folder.rglob("*") if f.is_file()}

    return [(result.record, contents(result.folder)) for result in results]


def test_the_disk_can_fill_at_any_write(compute, small_disk):
    undisturbed, out, stops = outcome(compute(tasks(Counter()))), small_disk / "run", set()
    for pages in range(64):
        started = Counter()
        shutil.rmtree(out, ignore_errors=True)
        leave_free(small_disk, pages * PAGE)
        try:
            assert outcome(compute(tasks(started), out=out)) == undisturbed
            break
        except RegflowError as error:
            assert str(error).startswith("the disk is full")
        stored = load_run(out).results if (out / "run.json").exists() else []
        done = [result.label for result in stored if result.ok]
        stops.add(len(done))

        (small_disk / "ballast").unlink()
        assert outcome(compute(tasks(started), out=out)) == undisturbed
        assert [started[way] for way in done] == [1] * len(done)
    assert stops == {0, 1, 2}


def test_a_worker_that_finds_the_disk_full_stops_the_run(study, small_disk, undisturbed):
    study.run = small_disk / "run"
    study.order("hold", "part2")
    driver = study.start("--workers", "1")
    study.held("part2")
    leave_free(small_disk, 2 * PAGE)  # The driver's heartbeat takes one now and then.
    study.free()
    status, said = study.finish(driver)
    assert status == 1
    assert "error: the disk is full: the result of part2 could not be written" in said

    (small_disk / "ballast").unlink()
    study.complete("--scheduler", "synchronous")
    assert study.sums() == undisturbed
    assert study.repeats() == {"part2": 2}


def test_a_quota_counts_as_a_full_disk_even_when_a_library_wraps_it(compute):
    def write(folder):
        try:
            raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))
        except OSError as error:
            raise RuntimeError("cannot close the file") from error

    with pytest.raises(RegflowError, match="the disk is full"):
        compute([Task(write, {}, "write")])
