"""`simdm predict`: the PSNR to expect from m measurements, by state evolution. It draws no A.

m            the numbers of measurements, with commas; by default five around measurement.m
target       a mean PSNR in dB, for which the least m is given
results_dir  where records are looked for, besides output_dir, to lay them over the plot (results)

Any other key=value chooses the images, the prior, the link or the noise, as for a run.
"""

import hashlib
import math
import re
from collections.abc import Sequence
from typing import Any

from simdm_exp._messages import say
from simdm_exp.commands.hydra_parser import split_config_dir
from simdm_exp.components import config_dir
from simdm_exp.errors import UserError
from simdm_exp.experiment.configure import compose
from simdm_exp.experiment.schema import Config
from simdm_exp.files import require_writable, user_path

OPTIONS = ("m", "target", "results_dir")
ASSUMPTIONS = (
    "This assumes an i.i.d. Gaussian A, a solver that knows the link and has converged, and the "
    "best gain for each image."
)


def main(arguments: Sequence[str]) -> None:
    if {"-h", "--help"} & set(arguments):
        print(__doc__)
        return
    folder, words = split_config_dir(arguments)
    own = {key: value for key, _, value in (w.partition("=") for w in words) if key in OPTIONS}
    counts = (
        [_number("m", text) for text in own["m"].strip("[]").split(",")] if "m" in own else None
    )
    target = _number("target", own["target"]) if "target" in own else None
    with config_dir(folder):
        config = compose([word for word in words if word.partition("=")[0] not in OPTIONS])
        say(
            f"Predicting the PSNR of {config.dataset.name} images from {config.measurement.name} "
            f"measurements, with model={config.model.name}."
        )
        _predict(config, counts, target, own.get("results_dir") or "results")


def _number(key: str, text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return int(value) if value.is_integer() else value
    except ValueError:
        pass
    raise UserError(f"{key}={text} is not valid. It must be a number.")


def _predict(
    config: Config, counts: Sequence[Any] | None, target: float | None, results: str
) -> None:
    from simdm_exp.report.plots import save_figure
    from simdm_exp.study._prediction import LARGEST_RATE, Predictor, checked_counts
    from simdm_exp.study._prediction_plot import measured_runs, plot_prediction
    from simdm_exp.study.render import write_csv

    counts, outputs = checked_counts(counts), user_path(config.output_dir)
    require_writable(outputs)
    predictor = Predictor(config)
    table = predictor.table(counts)
    folders = [*outputs.glob("*/"), *user_path(results).glob("records/*/*/")]
    measured = measured_runs(predictor, folders)
    say(f"{'m':>9}  mean PSNR over {len(predictor.images)} images, in dB")
    for m, psnr in table["psnr_fitted"].items():
        say(f"{m:9}  {psnr:.2f}")
    if target is not None:
        needed, most = predictor.m_needed(target), LARGEST_RATE * config.n
        say(
            f"{target:g} dB takes about m={needed}."
            if needed
            else f"No m up to {most} reaches {target:g} dB."
        )
    say(ASSUMPTIONS)
    stem = outputs / "predictions" / _name(config)
    write_csv(table.reset_index(), stem.with_suffix(".csv"))
    figure = plot_prediction(predictor, table.index, measured)
    save_figure(figure, stem.with_suffix(".png"), with_pdf=True)
    say(f"The plot, with {len(measured)} measured runs laid over it, is {stem.with_suffix('.png')}")


def _name(config: Config) -> str:
    groups = {"dataset", "model", "measurement", "noise", "seed"}
    digest = hashlib.sha256(config.model_dump_json(include=groups).encode()).hexdigest()[:10]
    words = f"{config.dataset.name}-{config.measurement.name}-{config.model.name}"
    return re.sub(r"[^\w-]", "_", words)[:120] + f"-{digest}"
