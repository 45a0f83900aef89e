"""20 hippocampus crops labelled from 20 atlases, and the first five by ANTs as well."""

import sys
from pathlib import Path

import pandas as pd
import SimpleITK as sitk

from regcore.fusion.catalogue import DEFAULT_FUSION
from results.common import fusing
from results.common.child import run_child
from results.common.study import (
    ResumableTable,
    data_folder,
    fill_in,
    hardware,
    markdown,
    peer_python,
)
from workflows.tables import ScanRow, read_cohort

BESIDE_ANTS = 5


def judge(truth: Path, found: Path) -> float:
    """The mean Dice of the anterior and the posterior part, by SimpleITK."""
    overlaps = sitk.LabelOverlapMeasuresImageFilter()
    overlaps.Execute(*(sitk.ReadImage(path, sitk.sitkUInt8) for path in (truth, found)))
    return (overlaps.GetDiceCoefficient(1) + overlaps.GetDiceCoefficient(2)) / 2


def by_ants(targets: list[ScanRow], atlases: list[ScanRow], work: Path) -> pd.DataFrame:
    table = ResumableTable(work / "ants.csv", ["id"])
    files = [path for atlas in atlases for path in (atlas.image, atlas.labels)]
    for target in targets:
        if not table.has(id=target.id):
            out = work.absolute() / f"ants_{target.id}.nii.gz"
            module = "results.fusion_hippocampus.ants_fusion"
            timing = run_child(peer_python(), module, [target.image, out, *files])
            dice = judge(target.labels, out)
            table.add({"id": target.id, "dice": dice, "cpu_seconds": timing.cpu_seconds})
    return table.frame().set_index("id").loc[[target.id for target in targets]].reset_index()


def beside(rows: pd.DataFrame) -> pd.DataFrame:
    tools = rows.groupby("tool", sort=False)
    means = tools[["dice", "cpu_seconds"]].mean()
    table = {
        "Targets": tools.size(),
        "Dice": means["dice"].map("{:.4f}".format),
        "CPU s a target": means["cpu_seconds"].map("{:.1f}".format),
    }
    if len(means) > 1:
        ratio = means["cpu_seconds"].iloc[-1] / means["cpu_seconds"]
        table["Times as fast as ANTs"] = ratio.map("{:.1f}".format)
    return pd.DataFrame(table).rename_axis("Tool").reset_index()


def main() -> int:
    parser = fusing.parser_for(__doc__, Path(__file__).parent, targets=20)
    parser.add_argument(
        "--fusions", nargs="+", default=[DEFAULT_FUSION, "vote", "weighted", "patch"]
    )
    parser.add_argument("--no-ants", action="store_true")
    arguments, data = parser.parse_args(), data_folder("hippocampus")
    targets = read_cohort(data / "targets.csv")[: arguments.targets]
    options = {"fusion": arguments.fusions, "workers": arguments.workers}
    run, _ = fusing.fuse(data / "atlases.csv", targets, arguments.work, **options)
    tables, means, _ = fusing.keep_tables(run, arguments.out)
    first, fusion = targets[:BESIDE_ANTS], arguments.fusions[0]
    ours = tables.targets.set_index(["fusion", "id"]).loc[fusion].loc[[t.id for t in first]]
    dice = [judge(t.labels, run.folder / ours.loc[t.id, "segmentation"]) for t in first]
    rows = [ours[["cpu_seconds"]].reset_index().assign(dice=dice, tool=f"regflow, {fusion}")]
    if not arguments.no_ants:
        peer = by_ants(first, read_cohort(data / "atlases.csv"), arguments.work)
        rows.append(peer.assign(tool="ANTs SyN, joint fusion"))
    both = pd.concat(rows)[["tool", "id", "dice", "cpu_seconds"]]
    both.to_csv(arguments.out / "first_five.csv", index=False, float_format="%.4g")
    parts = [markdown(beside(both)), "All targets:", markdown(means), f"Hardware: {hardware()}."]
    print(*parts, sep="\n\n")
    fill_in(arguments.out / "README.md", "measured", "\n\n".join(parts))
    return run.exit_status


if __name__ == "__main__":
    sys.exit(main())
