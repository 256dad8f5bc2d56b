"""link.png and report.png."""

import math
import textwrap
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from simdm_exp.recovery.result import VERDICTS, Recovery
from simdm_exp.recovery.summary import held_out_correlation, notes_of, picture_name

MOST_PANELS, MOST_POINTS, MOST_REPORTED = 12, 3000, 6
LARGEST_THUMBNAIL = 512  # pixels a side
COLOURS = dict(zip((word for _, word in VERDICTS), ("#1a7f37", "#9a6700", "#cf222e"), strict=True))


class _Link(NamedTuple):
    angle: float
    points: np.ndarray  # (2, count): z and y
    curve: np.ndarray


class _Residual(NamedTuple):
    values: np.ndarray  # (2, count): reading numbers and residuals; or else a picture of residuals
    frame: tuple[int, ...]  # the readings' own shape


class _Row(NamedTuple):
    """What the report shows of one picture, at the size that it is drawn."""

    detail: float
    number: int
    verdict: str
    method: str
    notes: str
    picture: np.ndarray
    plain: np.ndarray | None
    link: _Link
    held_out: np.ndarray  # (2, count): the predicted percentile and y
    correlation: float | None
    residual: _Residual | None


class Gallery:
    """Keeps as much of a stream of pictures as the figures show, however long the stream."""

    def __init__(self) -> None:
        self.count = 0
        self._links: list[_Link] = []
        self._rows: list[_Row] = []  # from the best to the worst

    def add(self, recovery: Recovery) -> "Gallery":
        for index, detail in enumerate(recovery.detail_error.tolist()):
            if self.count < MOST_PANELS:
                self._links.append(_link(recovery, index))
            kept = _spanning([*(row[:2] for row in self._rows), (detail, self.count)])
            self._rows = [row for row in self._rows if row.number in kept]
            if self.count in kept:
                self._rows.append(_row(recovery, index, self.count))
            self.count += 1
        return self

    def links(self) -> Figure:
        columns = min(len(self._links), 4)
        rows = math.ceil(len(self._links) / columns)
        figure = Figure(figsize=(1.5 + 3.2 * columns, 0.5 + 3 * rows), layout="constrained")
        for index, link in enumerate(self._links):
            axes = figure.add_subplot(rows, columns, index + 1)
            _draw_link(axes, link)
            axes.set_title(f"{picture_name(index)}: error about {link.angle:.0f}°")
        figure.axes[0].legend()
        figure.supxlabel("estimated A x / ||x||, or its magnitude for an even link")
        figure.supylabel("y")
        return figure

    def report(self) -> Figure:
        """A row for each picture, or for a few that span the best to the worst."""
        shown = len(self._rows)
        panels = max(3 + (row.plain is not None) + (row.residual is not None) for row in self._rows)
        figure = Figure(figsize=(3.67 * panels, 0.3 + 4 * shown), layout="constrained")
        if shown < self.count:
            figure.suptitle(
                f"{shown} of {self.count} pictures, with the best and the worst among them"
            )
        for row, part in zip(self._rows, figure.subfigures(shown, squeeze=False).flat, strict=True):
            _draw_row(part, row, panels)
        return figure


def _spanning(errors: list[tuple[float, int]]) -> set[int]:
    """The pictures' numbers. Of one too many, that goes whose neighbours in error are closest."""
    errors = sorted(errors)
    if len(errors) > MOST_REPORTED:
        del errors[min(range(1, MOST_REPORTED), key=lambda i: errors[i + 1][0] - errors[i - 1][0])]
    return {number for _, number in errors}


def _row(recovery: Recovery, index: int, number: int) -> _Row:
    z, y = (values[index][recovery.held_out[index]] for values in (recovery.z, recovery.y))
    percentiles = 100 * (z.argsort().argsort() + 0.5) / max(len(z), 1)
    plain, residual = (
        None if np.isnan(each[index]).all() else each[index]
        for each in (recovery.plain, recovery.residual)
    )
    return _Row(
        float(recovery.detail_error[index]),
        number,
        str(recovery.verdict[index]),
        str(recovery.method[index]),
        notes_of(recovery)[index],
        _thumbnail(recovery.images[index]),
        None if plain is None else _thumbnail(plain),
        _link(recovery, index),
        _thinned(np.stack([percentiles, y])),
        held_out_correlation(recovery, index),
        None if residual is None else _residual(residual),
    )


def _thinned(points: np.ndarray) -> np.ndarray:
    return points[:, :: max(1, math.ceil(points.shape[1] / MOST_POINTS))].copy()


def _thumbnail(image: np.ndarray) -> np.ndarray:
    step = math.ceil(max(image.shape) / LARGEST_THUMBNAIL)
    size = (max(1, image.shape[1] // step), max(1, image.shape[2] // step))
    return F.adaptive_avg_pool2d(torch.tensor(image), size).permute(1, 2, 0).squeeze(2).numpy()


def _link(recovery: Recovery, index: int) -> _Link:
    z, y, t = recovery.z[index], recovery.y[index], recovery.link[index]
    points = np.stack([z, y])[:, z.argsort()]
    points, learned = points[:, np.isfinite(points).all(0)], np.isfinite(t)
    if len(np.unique(t[learned])) > 16:
        order = t[learned].argsort()[np.linspace(0, learned.sum() - 1, MOST_POINTS, dtype=int)]
        curve = np.stack([t[learned][order], y[learned][order]])
    elif points.size:
        bins = np.array_split(points, min(40, round(math.sqrt(points.shape[1]))), axis=1)
        curve = np.transpose([part.mean(1) for part in bins])
    else:
        curve = points
    return _Link(float(recovery.angle_error[index]), _thinned(points), curve)


def _residual(residuals: np.ndarray) -> _Residual:
    """Each drawn point is the largest residual of those it stands for, so that no spike is lost."""
    if residuals.ndim == 1:
        step = math.ceil(len(residuals) / MOST_POINTS)
        picks = _largest(residuals[None, None], (1, step))[0]
        return _Residual(np.stack([picks + 1, residuals[picks]]), residuals.shape)
    planes = residuals.reshape(-1, *residuals.shape[-2:])
    down, across = (math.ceil(side / LARGEST_THUMBNAIL) for side in planes.shape[1:])
    return _Residual(planes.ravel()[_largest(planes, (down, across))], residuals.shape)


def _largest(planes: np.ndarray, block: tuple[int, int]) -> np.ndarray:
    """Flat indices into (planes, rows, columns): the largest in size of each block through them."""
    sizes = torch.tensor(planes).abs().nan_to_num(-1)[None]
    window = (len(planes), *block)
    return F.max_pool3d(sizes, window, ceil_mode=True, return_indices=True)[1][0, 0].numpy()


def _draw_row(part: SubFigure, row: _Row, panels: int) -> None:
    part.suptitle(
        f"{picture_name(row.number)}: {row.verdict} (about {row.detail:.0f}° wrong without the "
        "mean)",
        color=COLOURS[row.verdict],
        fontweight="bold",
    )
    part.supxlabel(textwrap.fill(row.notes, 47 * panels), fontsize="small")
    places = (part.add_subplot(1, panels, place + 1) for place in range(panels))
    for title, picture in ((row.method, row.picture), ("Plain reconstruction", row.plain)):
        if picture is not None:
            axes = next(places)
            axes.imshow(picture.clip(0, 1), "gray", vmin=0, vmax=1)
            axes.set(title=title, xticks=[], yticks=[])
    _draw_link(axes := next(places), row.link)
    axes.set(title="Learned link", xlabel="estimated A x", ylabel="y")
    axes = next(places)
    axes.scatter(row.held_out[0], row.held_out[1], s=7, alpha=0.5, linewidths=0, color="C2")
    score = "" if row.correlation is None else f": rank correlation {row.correlation:.3f}"
    axes.set_title(f"Held-out fit{score}")
    axes.set(xlabel="percentile predicted from the other readings", ylabel="y")
    if row.residual is not None:
        _draw_residual(next(places), row.residual)


def _draw_link(axes: Axes, link: _Link) -> None:
    axes.scatter(link.points[0], link.points[1], s=5, alpha=0.3, linewidths=0, label="measurements")
    axes.plot(*link.curve, color="C1", label="inferred link")


def _draw_residual(axes: Axes, residual: _Residual) -> None:
    values, frame = residual
    axes.set_title("Residual")
    if len(frame) == 1:
        axes.axhline(0, color="0.6", linewidth=0.8)
        axes.scatter(values[0], values[1], s=5, alpha=0.6, linewidths=0, color="C3")
        axes.set_xlabel("reading")
        return
    limit = float(np.nanquantile(np.abs(values), 0.99)) or 1.0
    shown = axes.imshow(
        values,
        colormaps["RdBu_r"].with_extremes(bad="0.5"),
        vmin=-limit,
        vmax=limit,
        aspect="auto" if len(frame) == 2 else "equal",
        extent=(-0.5, frame[-1] - 0.5, frame[-2] - 0.5, -0.5),
    )
    axes.figure.colorbar(shown, ax=axes, shrink=0.8)
    if len(frame) == 2:
        axes.set(xlabel="cell", ylabel="view")
