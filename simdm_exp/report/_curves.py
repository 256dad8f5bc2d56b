"""A score against a setting or a cost: one curve for each method, with error bars."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simdm_exp.report.text import plot_label, plot_text

MARKERS = "os^vDPX<>h*"
LOGARITHMIC_FROM = 10  # the ratio of the largest x to the smallest


def curves(points: pd.DataFrame, across: str, up: str, note: str = "") -> Figure:
    """`points` has the columns panel, curve, x, y and bar, which is half of a bar's length.

    Where the axis is logarithmic, a curve that lies at zero is drawn as a level line.
    """
    panels, names = points["panel"].unique(), list(points["curve"].unique())
    figure = Figure(figsize=(2.4 + 3.9 * len(panels), 4.2), layout="constrained")
    numbers = pd.to_numeric(points["x"], errors="coerce")
    ordered = bool(numbers.notna().all())
    points = points.assign(x=numbers if ordered else points["x"].astype(str).map(plot_text))
    at_zero = (numbers == 0).groupby(points["curve"]).transform("all")
    others = numbers[~at_zero]
    logarithmic = ordered and 0 < others.min() * LOGARITHMIC_FROM <= others.max()
    points = points.assign(level=at_zero & logarithmic)
    drawn = {}
    for axes, panel in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        axes.set(xlabel=plot_text(across), ylabel=up, title=plot_text(str(panel)))
        if logarithmic:
            axes.set_xscale("log")
        axes.grid(alpha=0.3)
        for name, own in points[points["panel"] == panel].groupby("curve", sort=False):
            drawn[name] = _draw(axes, own.sort_values("x") if ordered else own, names.index(name))
    if any(names):
        labels = [plot_label(str(name)) for name in drawn]
        figure.legend(drawn.values(), labels, loc="outside right upper", fontsize="small")
    if note:
        figure.supxlabel(plot_text(note), fontsize="small")
    return figure


def _draw(axes: Axes, points: pd.DataFrame, index: int) -> Any:
    colour, bars = f"C{index}", points["bar"].astype(float).fillna(0)
    if points["level"].all():
        level, bar = points["y"].iloc[0], bars.iloc[0]
        axes.axhspan(level - bar, level + bar, color=colour, alpha=0.08, linewidth=0)
        return axes.axhline(level, color=colour, linestyle=":")
    return axes.errorbar(
        points["x"],
        points["y"].astype(float),
        bars,
        color=colour,
        marker=MARKERS[index % len(MARKERS)],
        markersize=4.5,
        linestyle="-" if index < 10 else "--",  # the colours repeat after ten
        linewidth=1.2,
        elinewidth=0.7,
        capsize=2,
    )
