"""`simdm tune`: search a method's settings on validation images, with Optuna. It resumes.

trials      how many settings are tried, the method's defaults first (12)
metric      psnr, ssim, lpips, cosine or psnr_fitted (psnr)
output_dir  where tuned.yaml and trials.csv go; by default a folder of its own in outputs/tuned

method= is a choice, package.module.name or file.py:name. The ranges are those of its `_search_`
or `search_ranges`; method._search_.step=[0.01,1] changes one. A setting that you give stays.
dataset.validation_limit is the number of images (8), and dataset.validation_root their folder.
Any other key=value is as for a run.
"""

from collections.abc import Sequence
from pathlib import Path

from simdm_exp._messages import each_warning_once, say
from simdm_exp.commands.hydra_parser import split_config_dir
from simdm_exp.components import config_dir
from simdm_exp.errors import UserError
from simdm_exp.experiment.schema import Config
from simdm_exp.files import user_path
from simdm_exp.report.summary import METRICS
from simdm_exp.study._search_space import Range, ranges_of
from simdm_exp.study.configs import _configure
from simdm_exp.study.presets import TRIALS, method_settings, whole_number


def main(arguments: Sequence[str]) -> None:
    if {"-h", "--help"} & set(arguments):
        print(__doc__)
        return
    folder, words = split_config_dir(arguments)
    if odd := [word for word in words if "=" not in word]:
        raise UserError(f"Cannot understand {odd[0]} after tune. Write key=value.")
    given = dict(word.partition("=")[::2] for word in words)
    trials = whole_number("trials", given.pop("trials", TRIALS))
    if (metric := given.pop("metric", "psnr")) not in METRICS:
        raise UserError(f"metric={metric} is not valid. Choose from: {', '.join(METRICS)}.")
    if given.get("dataset.split", "validation") != "validation":
        raise UserError("Settings are tuned on the validation split. Leave dataset.split out.")
    with config_dir(folder), each_warning_once():
        config = _configuration(given)
        if not (ranges := ranges_of(config.method, given)):
            held = ranges_of(config.method)
            raise UserError(
                f"Nothing is left to tune, since you have set method.{min(held)}. Leave it out."
                if held
                else f"method={config.method.name} declares no search ranges. Give one, as in "
                "method._search_.step=[0.01,1]."
            )
        say(
            f"Plan: tune {' and '.join(ranges)} of method={config.method.name} in {trials} trials, "
            f"on validation images of {config.dataset.name} with model={config.model.name}."
        )
        place = user_path(config.output_dir) if "output_dir" in given else None
        _tune(config, ranges, trials, metric, place, config.seed if "seed" in given else None)


def _configuration(given: dict[str, str]) -> Config:
    settings = given | (method_settings(given["method"]) if "method" in given else {})
    if "method._target_" in given and "method" not in given:
        settings |= method_settings(given["method._target_"])
    config = _configure(tuple(f"{key}={value}" for key, value in settings.items()))
    if config.shard.count > 1:
        raise UserError("A trial needs every image. Leave shard.count out.")
    return config


def _tune(
    config: Config,
    ranges: dict[str, Range],
    trials: int,
    metric: str,
    folder: Path | None,
    seed: int | None,
) -> None:
    from simdm_exp.study._searches import folder_name, had_its_images, is_search_for
    from simdm_exp.study._trials import Search
    from simdm_exp.study._tuning import as_overrides, on_validation, tune
    from simdm_exp.study.inputs import Inputs

    first, inputs = on_validation(config, metric, seed), Inputs()
    folder = folder or user_path(config.output_dir) / "tuned" / folder_name(first)
    if earlier := Search.read(folder):
        same = is_search_for(earlier, first, ranges, metric, inputs)
        if not (same and had_its_images(earlier, first, inputs)):
            raise UserError(
                f"{folder} holds a search with other settings, ranges, code or images. "
                "Choose another output_dir."
            )
        say(f"{len(earlier.trials)} trials are already done.")
    search = tune(first, ranges, trials, folder, metric, earlier)
    winner, defaults = search.winner, search.trials[0]
    before = "diverge" if defaults.figures["diverged"] else f"give {defaults.figures[metric]:.4g}"
    say(
        f"The best of {trials} trials is {as_overrides(winner.settings)}, with {metric} "
        f"{winner.figures[metric]:.4g} on {search.summary['count']} validation images. "
        f"The defaults {before}.\nThe settings are in {folder / 'tuned.yaml'}, and every trial is "
        "in trials.csv beside it."
    )
