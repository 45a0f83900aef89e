"""The benchmark's picture: Dice against time, and against roughness."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from results.common.peers import PEERS
from workflows.reporting.figures import colour, encode, new_figure

_SIDES = [
    ((0, 6), "center", "bottom"),
    ((0, -6), "center", "top"),
    ((7, 0), "left", "center"),
    ((-7, 0), "right", "center"),
]
_DOT = 5  # pixels from a dot's centre that no name may cover


def draw(summary: pd.DataFrame) -> bytes:
    figure = new_figure(height=3.8)
    speed, roughness = figure.subplots(1, 2, sharey=True)
    panels = {
        speed: summary[["cpu_seconds", "dice"]],
        roughness: summary[["sd_log_jacobian", "dice"]],
    }
    colours = ["grey" if tool in PEERS else colour(0) for tool in summary.index]
    for axes, points in panels.items():
        axes.scatter(*points.to_numpy().T, color=colours, zorder=2)
        axes.margins(0.15)
        axes.grid(alpha=0.3)
    speed.set(xscale="log", xlabel="CPU seconds a pair, one thread", ylabel="Mean Dice")
    roughness.set(xlabel="SD of log Jacobian (lower is smoother)")
    figure.draw_without_rendering()  # names are placed in pixels, which the layout decides
    for axes, points in panels.items():
        _name_points(axes, points)
    return encode(figure)


def _name_points(axes: Axes, points: pd.DataFrame) -> None:
    """Each name takes the first side of its dot on which it covers nothing."""
    taken = [Bbox([dot - _DOT, dot + _DOT]) for dot in axes.transData.transform(points.to_numpy())]
    for name, (x, y) in points.sort_values("dice", ascending=False).iterrows():
        text = axes.annotate(str(name), (x, y), (0, 0), textcoords="offset points", size=9)
        for offset, across, along in _SIDES:
            text.set(position=offset, ha=across, va=along)
            if not text.get_window_extent().count_overlaps(taken):
                break
        taken.append(text.get_window_extent())
