"""The scan-by-scan matrix, in which a troublesome scan stands out as a row and a column."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from workflows.reporting.figures import WIDTH, new_figure, shorten
from workflows.statistics import Measure

_SQUARE = 0.5 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
_MOST_NAMES = 45


def scan_matrices(table: pd.DataFrame, measure: Measure, order: Sequence[str]) -> Figure:
    """A panel for each method, each on its own scale, so that every one shows its structure."""
    used = set(table["fixed"]) | set(table["moving"])
    scans = [scan for scan in order if scan in used]
    methods = list(table.groupby("method", sort=False))
    columns = min(len(methods), 3 if len(methods) != 4 and len(scans) <= 12 else 2)
    side = min(WIDTH / columns, 3.2 + 0.11 * len(scans))
    rows = math.ceil(len(methods) / columns)
    figure = new_figure(side * columns, 0.9 * side * rows)
    for n, (method, pairs) in enumerate(methods):
        axes = figure.add_subplot(rows, columns, n + 1)
        _cells(axes, pairs, measure, scans)
        _name_scans(axes, scans)
        axes.set_title(shorten(method, 40), loc="left", fontsize=10, fontweight="bold")
    return figure


def _cells(axes: Axes, pairs: pd.DataFrame, measure: Measure, scans: Sequence[str]) -> None:
    """One square a pair, so that a few pairs among thousands of scans cost little."""
    index = pd.Index(scans)
    places = np.column_stack([index.get_indexer(pairs[role]) for role in ("moving", "fixed")])
    values = pairs[measure.column].to_numpy(dtype=float)
    known, rescan = ~np.isnan(values), pairs["rescan"].to_numpy(dtype=bool)
    if known.any():
        cells = PolyCollection(
            list(places[known, None] + _SQUARE),
            array=values[known],
            cmap="viridis" if measure.higher_is_better else "viridis_r",
            edgecolors="face",
            linewidths=0.3,
            rasterized=len(values) > 400,
        )
        # Rescans agree far better than two people do, and would use up the scale.
        scaled = values[known & ~rescan] if (known & ~rescan).any() else values[known]
        cells.set_clim(scaled.min(), scaled.max())
        axes.add_collection(cells)
        bar = axes.figure.colorbar(cells, cax=axes.inset_axes((1.04, 0, 0.04, 1)))
        bar.ax.tick_params(labelsize=8)
        bar.outline.set_visible(False)  # type: ignore[operator]
    size = min(60.0, (130 / len(scans)) ** 2)
    if not rescan.all():
        axes.scatter(*places[rescan & known].T, s=size / 2, color="black", linewidths=0)
    failed = (pairs["status"] == "failed").to_numpy()
    axes.scatter(*places[failed].T, s=size, color="#c62828", marker="x", linewidths=1)


def _name_scans(axes: Axes, scans: Sequence[str]) -> None:
    places = range(0, len(scans), math.ceil(len(scans) / _MOST_NAMES))
    names = [shorten(scans[place], 14) for place in places]
    size = 9 if len(places) <= 20 else 6.5
    axes.set_xticks(places, names, rotation=90, fontsize=size)
    axes.set_yticks(places, names, fontsize=size)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    edges = (-0.5, len(scans) - 0.5)
    axes.set(xlim=edges, ylim=edges[::-1], xlabel="Moving", ylabel="Fixed", aspect="equal")
    axes.set_facecolor("#f2f6fa")
