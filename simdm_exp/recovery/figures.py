"""link.png and report.png."""

import math
import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simdm_exp.recovery.result import VERDICTS, Recovery
from simdm_exp.recovery.summary import held_out_correlation, notes_of, picture_name

MOST_PANELS, MOST_POINTS, MOST_REPORTED = 12, 3000, 6
COLOURS = dict(zip((word for _, word in VERDICTS), ("#1a7f37", "#9a6700", "#cf222e"), strict=True))


def plot_link(recovery: Recovery) -> Figure:
    count = min(len(recovery.y), MOST_PANELS)
    columns = min(count, 4)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(1.5 + 3.2 * columns, 0.5 + 3 * rows), layout="constrained")
    for index in range(count):
        axes = figure.add_subplot(rows, columns, index + 1)
        _draw_link(axes, recovery, index)
        axes.set_title(f"{picture_name(index)}: error about {recovery.angle_error[index]:.0f}°")
    figure.axes[0].legend()
    figure.supxlabel("estimated A x / ||x||, or its magnitude for an even link")
    figure.supylabel("y")
    return figure


def plot_report(recovery: Recovery) -> Figure:
    """A row for each picture, or for a few that span the best to the worst."""
    ranked, count = recovery.detail_error.argsort(kind="stable"), len(recovery.y)
    shown = np.sort(
        ranked[np.linspace(0, count - 1, min(count, MOST_REPORTED)).round().astype(int)]
    )
    figure, notes = (
        Figure(figsize=(11, 0.3 + 4 * len(shown)), layout="constrained"),
        notes_of(recovery),
    )
    if len(shown) < count:
        figure.suptitle(f"{len(shown)} of {count} pictures, with the best and the worst among them")
    for index, row in zip(shown, figure.subfigures(len(shown), squeeze=False)[:, 0], strict=True):
        verdict = recovery.verdict[index]
        row.suptitle(
            f"{picture_name(index)}: {verdict} (about {recovery.detail_error[index]:.0f}° wrong "
            "without the mean)",
            color=COLOURS[verdict],
            fontweight="bold",
        )
        row.supxlabel(textwrap.fill(notes[index], 140), fontsize="small")
        picture, link, fit = row.subplots(1, 3)
        picture.imshow(recovery.images[index].transpose(1, 2, 0).squeeze(), "gray", vmin=0, vmax=1)
        picture.set(title=recovery.method[index], xticks=[], yticks=[])
        _draw_link(link, recovery, index)
        link.set(title="Learned link", xlabel="estimated A x", ylabel="y")
        _draw_held_out(fit, recovery, index)
    return figure


def _draw_link(axes: Axes, recovery: Recovery, index: int) -> None:
    order = recovery.z[index].argsort()
    z, y = recovery.z[index][order], recovery.y[index][order]
    stride = math.ceil(len(z) / MOST_POINTS)
    axes.scatter(z[::stride], y[::stride], s=5, alpha=0.3, linewidths=0, label="measurements")
    learned = np.isfinite(recovery.link[index])
    if len(np.unique(recovery.link[index][learned])) > 16:
        t, y = recovery.link[index][learned], recovery.y[index][learned]
        curve = np.stack([t, y])[:, t.argsort()[np.linspace(0, len(t) - 1, MOST_POINTS, dtype=int)]]
    else:
        bins = np.array_split(np.stack([z, y]), min(40, round(math.sqrt(len(z)))), axis=1)
        curve = np.transpose([part.mean(1) for part in bins])
    axes.plot(*curve, color="C1", label="inferred link")


def _draw_held_out(axes: Axes, recovery: Recovery, index: int) -> None:
    z, y = (values[index][recovery.held_out[index]] for values in (recovery.z, recovery.y))
    stride = max(1, math.ceil(len(z) / MOST_POINTS))
    ranks = (z.argsort().argsort() + 0.5) / max(len(z), 1)
    axes.scatter(100 * ranks[::stride], y[::stride], s=7, alpha=0.5, linewidths=0, color="C2")
    correlation = held_out_correlation(recovery, index)
    title = "Held-out fit" + (
        "" if correlation is None else f": rank correlation {correlation:.3f}"
    )
    axes.set(title=title, xlabel="percentile predicted from the other readings", ylabel="y")
