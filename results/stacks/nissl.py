"""Sixty real Nissl sections with no reference: how smooth the cuts across the stack become."""

import numpy as np
import pandas as pd

from results.common.study import data_folder
from results.stacks.shared import KEPT, parser, publish, run_stack
from workflows.runs import load_run
from workflows.stacking.collect import collect
from workflows.stacking.files import STAGES
from workflows.stacking.pictures import Previews


def roughness(volume: np.ndarray) -> dict[str, str]:
    """How far a section lies from the middle of its two neighbours: its outline, and its greys."""
    tissue = volume < 0.85 * np.median(volume[:, 0])
    lines = np.concatenate([_ends(tissue), _ends(tissue.swapaxes(1, 2))], axis=1)
    inside = tissue[1:-1]
    return {
        "Outline (pixels)": f"{np.nanmean(np.abs(np.diff(lines, 2, axis=0))) / 2:.2f}",
        "Grey values (of 255)": f"{np.abs(np.diff(volume, 2, axis=0))[inside].mean() / 2:.1f}",
    }


def _ends(tissue: np.ndarray) -> np.ndarray:
    """Where each row enters and leaves the tissue, if it runs through much of it."""
    long = np.where(tissue.mean(axis=2) > 0.3, 1, np.nan)
    return np.concatenate([long * tissue.argmax(2), long * tissue[..., ::-1].argmax(2)], axis=1)


def main() -> None:
    arguments = parser(__doc__).parse_args()
    run = arguments.work / "nissl"
    rows = run_stack(data_folder("nissl") / "sections.csv", run, pixel_size=58.88, thickness=20)
    done = collect(load_run(run)).query("status == 'ok'")
    previews = Previews({row.plane: run / row.previews for row in done.itertuples()}, len(rows))
    shown = [
        {"Stage": title}
        | roughness(np.array([previews.get(plane, stage) for plane in done["plane"]], float))
        for stage, title in zip(STAGES, ("centre of mass", "rigid", "final"), strict=True)
    ]
    publish(arguments.out, "nissl", rows[KEPT].dropna(axis=1, how="all"), pd.DataFrame(shown))
    print(f"Look at the cuts in {run / 'report.html'}")


if __name__ == "__main__":
    main()
