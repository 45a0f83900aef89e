"""Every ordered pair of the 35 brains through `regflow pairs`, with three methods."""

import argparse
import os
import resource
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd

from results.common.child import ROOT
from results.common.study import ResumableTable, data_folder, fill_in, hardware, markdown
from workflows.allpairs.collect import collect
from workflows.allpairs.matrix import scan_matrices
from workflows.allpairs.report import DICE, between_people, design_for
from workflows.reporting import blocks, figures
from workflows.reporting.wording import findings
from workflows.runs import StoredRun, load_run

HERE = Path(__file__).parent
KEPT = [
    *("fixed", "moving", "method", "status", "dice", "folding_percent", "sd_log_jacobian"),
    *("cpu_seconds", "rescan", "error"),
]


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--methods", nargs="+", default=["affine", "fast", "balanced"])
    add("--pairs", type=Path, help="only these pairs")
    add("--workers", type=int)
    add("--out", type=Path, default=HERE, help="for the tables and figures")
    add("--work", type=Path, help="the run's folder; default: runs/ and the name of --out")
    arguments = parser.parse_args()
    arguments.work = arguments.work or ROOT / "runs" / arguments.out.resolve().name
    return arguments


def register(arguments: argparse.Namespace, sittings: ResumableTable) -> int:
    """Run the command, and note its cost even if it is interrupted: a study may take several."""
    data = data_folder("miccai2012")
    command = ["pairs", data / "cohort.csv", "--out", arguments.work, "--no-keep-transforms"]
    command += [f"--method={method}" for method in arguments.methods]
    command += [f"--{key}={v}" for key in ("pairs", "workers") if (v := getattr(arguments, key))]
    started, before = time.time(), sum(os.times()[2:4])
    process = subprocess.Popen([sys.executable, "-m", "workflows.cli", *map(str, command)])
    try:
        return process.wait()
    except KeyboardInterrupt:
        return process.wait()  # it got the same signal, and is stopping its workers
    finally:
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
        sittings.add(
            {
                "started": f"{started:.0f}",
                "wall": time.time() - started,
                "cpu": sum(os.times()[2:4]) - before,
                "peak_mb": peak * (1 if sys.platform == "darwin" else 1024) / 1e6,
            }
        )


def costs(pairs: pd.DataFrame, sittings: pd.DataFrame) -> str:
    whole, registering = sittings["cpu"].sum(), pairs["cpu_seconds"].sum()
    lines = {
        "Hardware": hardware(),
        "Registrations": f"{len(pairs):,}, of which {(pairs['status'] != 'ok').sum()} failed",
        "Wall time": f"{sittings['wall'].sum() / 60:.1f} min",
        "CPU time, all processes": f"{whole / 60:.1f} min",
        "of which reading and registering": f"{registering / 60:.1f} min",
        "The rest, for each registration": f"{(whole - registering) / len(pairs):.2f} s",
        "Peak memory of the largest process": f"{sittings['peak_mb'].max():.0f} MB",
    }
    return markdown(pd.DataFrame(lines.items(), columns=["Cost", "Measured"]))


def write_tables(run: StoredRun, pairs: pd.DataFrame, out: Path) -> None:
    pairs[KEPT].to_csv(out / "pairs.csv", index=False, float_format="%.4g")
    worst = between_people(pairs).sort_values(["method", "dice"]).groupby("method").head(10)
    worst[KEPT[:-2]].to_csv(out / "worst.csv", index=False, float_format="%.4g")
    for name in ("summary.csv", "comparisons.csv"):
        shutil.copy(run.folder / name, out)


def publish(run: StoredRun, sittings: pd.DataFrame, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    pairs, labels = collect(run)
    write_tables(run, pairs, out)
    compared, design = between_people(pairs), design_for(pairs, "mm")
    drawn = {"methods": figures.box_plots(compared, design)}
    scans = list(run.settings["scans"])
    if len(pairs.drop_duplicates(["fixed", "moving"])) > len(scans):
        names = pd.read_csv(data_folder("miccai2012") / "labels134.csv")
        structures = between_people(labels).drop(columns="name").merge(names, on="label")
        drawn["matrix"] = scan_matrices(pairs, DICE, scans)
        drawn["structures"] = figures.by_structure(structures, DICE)
    for name, figure in drawn.items():
        (out / f"{name}.png").write_bytes(figures.encode(figure))
    parts = [
        " ".join(findings(compared, design)),
        markdown(blocks.means_table(compared, design, "pair")),
        costs(pairs, sittings),
    ]
    print(*parts, sep="\n\n")
    pictures = [f"![{name.capitalize()}]({name}.png)" for name in drawn]
    fill_in(out / "README.md", "measured", "\n\n".join(parts + pictures))


def main() -> int:
    arguments = parse()
    sittings = ResumableTable(arguments.work / "sittings.csv", ["started"])
    status = register(arguments, sittings)
    if status in (0, 1):
        publish(load_run(arguments.work), sittings.frame(), arguments.out)
    return status


if __name__ == "__main__":
    sys.exit(main())
