"""The speed of the core: its kernels, two threads, and larger images."""

import argparse
import multiprocessing
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import regcore
from regcore._support.parallel import use_threads
from regcore.pyramid.pyramid import Pyramid
from regcore.transforms import Linear, resample
from results.common.child import run_child, timed
from results.common.study import data_folder, fill_in, hardware, markdown
from results.kernels.passes import measure_passes

HERE = Path(__file__).parent


def brains() -> list[Path]:
    return [data_folder("miccai2012") / f"{name}_t1.nii.gz" for name in (1000, 1001)]


def register(paths: list[Path], method: str, threads: int) -> None:
    regcore.register(*paths, method=method, threads=threads)


def wall_seconds(work: Callable[..., object], *args: object) -> float:
    start = time.perf_counter()
    work(*args)
    return time.perf_counter() - start


def kernels() -> tuple[pd.DataFrame, dict[str, str]]:
    with use_threads(1):
        table = measure_passes(*(Pyramid(regcore.read_image(path)) for path in brains()))
    titles = ["Pass", "ms", "ns a voxel", "GB/s", "Times a copy's time", "A copy's GB/s"]
    return table, dict(zip(table.columns, titles, strict=True))


def threads() -> tuple[pd.DataFrame, dict[str, str]]:
    rows = []
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as other:
        for method in ("fast", "balanced", "accurate"):
            turn(method, other)  # loads the kernels in both processes
            one, two, beside = np.median([turn(method, other) for _ in range(15)], axis=0)
            rows.append([method, one, two, one / two, 2 * one / beside])
    table = pd.DataFrame(rows, columns=["method", "one", "two", "gain", "ceiling"])
    titles = ["Method", "One thread, s", "Two, s", "Times as fast", "The machine's ceiling"]
    return table, dict(zip(table.columns, titles, strict=True))


def turn(method: str, other: Executor) -> list[float]:
    """Seconds on one thread, on two, and on one while another process does the same."""
    alone = [wall_seconds(register, brains(), method, count) for count in (1, 2)]
    theirs = other.submit(wall_seconds, register, brains(), method, 1)
    return [*alone, (wall_seconds(register, brains(), method, 1) + theirs.result()) / 2]


def sizes() -> tuple[pd.DataFrame, dict[str, str]]:
    rows = []
    for factor in (1, 3, 10):
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder) / name for name in ("fixed.nii", "moving.nii")]
            for source, path in zip(brains(), paths, strict=True):
                image, zoom = regcore.read_image(source), factor ** (1 / 3)
                grid = image.grid.window(0, [round(n * zoom) for n in image.grid.shape], 1 / zoom)
                larger = resample(image, Linear.identity(3), grid).data.astype(np.int16)
                regcore.write_image(regcore.Image(larger, grid), path)
            timing = run_child(sys.executable, "results.kernels.run", ["--child", *paths])
        rows.append({"factor": factor, "million_voxels": grid.size / 1e6} | timing._asdict())
    table = pd.DataFrame(rows)
    titles = ["Times the voxels", "Million voxels", "CPU s", "Peak MB"]
    return table, dict(zip(table.columns, titles, strict=True))


PARTS = {part.__name__: part for part in (kernels, threads, sizes)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="*", default=list(PARTS), choices=PARTS)
    parser.add_argument("--child", nargs=2, type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child:
        register(brains(), "balanced", 1)  # loads the kernels
        with timed():
            register(arguments.child, "balanced", 1)
        return
    for name in arguments.parts:
        table, titles = PARTS[name]()
        table.to_csv(HERE / f"{name}.csv", index=False, float_format="%.4g")
        cells = table.map(lambda v: f"{float(f'{v:.3g}'):g}" if isinstance(v, float) else v)
        text = markdown(cells.rename(columns=titles))
        fill_in(HERE / "README.md", name, f"{text}\n\n{hardware()}.")
        print(text, flush=True)


if __name__ == "__main__":
    main()
