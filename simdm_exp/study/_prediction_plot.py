"""A prediction's curve, with the runs on record that measured the same thing laid over it."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from simdm_exp.experiment.identity import without_locations
from simdm_exp.report.summary import pixels_of, read_settings, read_summary
from simdm_exp.report.text import plot_text
from simdm_exp.study._prediction import Predictor
from simdm_exp.study.figures import MARKERS


def measured_runs(predictor: Predictor, folders: Iterable[Path]) -> pd.DataFrame:
    """The `method`, `m` and `psnr_fitted` of the runs with its images, prior and sensor."""
    pixels = pixels_of(map(vars, predictor.images), labelled=False)
    sensor, rows = _sensor(predictor.config.resolved()), []
    for folder in folders:
        with suppress(OSError, yaml.YAMLError, KeyError, TypeError):  # it is no run's folder
            summary = read_summary(folder) or {}
            if (
                (summary["complete"], summary["diverged"]) == (True, [])
                and summary["prior"]["sha256"] == predictor.prior_sha256
                and pixels_of(summary["images"], labelled=False) == pixels
                and _sensor(read_settings(folder)) == sensor
            ):
                rows.append((summary["method"], summary["m"], summary["psnr_fitted"]["mean"]))
    return pd.DataFrame(sorted(set(rows)), columns=["method", "m", "psnr_fitted"])


def _sensor(settings: dict) -> list[object]:
    link = {key: value for key, value in settings["measurement"].items() if key != "m"}
    return without_locations([link, settings.get("noise"), settings["operator"]])


def plot_prediction(predictor: Predictor, counts: Iterable[int], measured: pd.DataFrame) -> Figure:
    ticks, config = sorted({*counts, *measured["m"]}), predictor.config
    m = np.geomspace(ticks[0] / 1.2, ticks[-1] * 1.2, 60)
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.plot(m, predictor.psnr(m).mean(0), color="black", label="state evolution")
    for index, (method, runs) in enumerate(measured.groupby("method")):
        marker = MARKERS[index % len(MARKERS)]
        axes.scatter(runs["m"], runs["psnr_fitted"], marker=marker, label=plot_text(str(method)))
    title = (
        f"{len(predictor.images)} {config.dataset.name} images, {config.measurement.name} link, "
        f"{config.model.name} prior"
    )
    axes.set(xscale="log", xlabel="measurements m", ylabel="mean PSNR after the best gain (dB)")
    axes.set_title(plot_text(title))
    axes.set_xticks(ticks, list(map(str, ticks)))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.grid(alpha=0.3)
    axes.legend()
    return figure
