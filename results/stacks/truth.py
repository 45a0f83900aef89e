"""A written stack against the simulator's own fibres."""

from pathlib import Path

import numpy as np
import zarr

from workflows.simulation.series import SimulatedSection


def fibre_errors(stack: Path, plane: int, section: SimulatedSection) -> dict[str, float]:
    """Median errors in degrees, at up to 20,000 places of the section's tissue."""
    group = zarr.open_group(stack, mode="r")
    labels = [channel["label"] for channel in group.attrs["ome"]["omero"]["channels"]]
    scale = section.series.blockface_scale
    columns, rows = np.rint((section.landmarks(20_000)[1] + 0.5) * scale - 0.5).astype(int).T
    direction, inclination = (
        group["0"].vindex[
            np.full_like(rows, labels.index(name)), np.full_like(rows, plane), rows, columns
        ]
        for name in ("direction", "inclination")
    )
    true_direction, true_inclination = section.true_fibres(
        (np.column_stack([columns, rows]) + 0.5) / scale - 0.5
    )
    difference = direction - true_direction
    wraps = np.abs(difference) > 90
    return {
        "direction_error": float(np.median(np.abs((difference + 90) % 180 - 90))),
        "inclination_error": float(
            np.median(np.abs(np.where(wraps, -inclination, inclination) - true_inclination))
        ),
    }
