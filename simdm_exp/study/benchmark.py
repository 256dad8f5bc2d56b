"""Anyone's methods beside ours, on the same images, A and y."""

import logging
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from torch import Tensor

from simdm_exp import components
from simdm_exp.errors import UserError
from simdm_exp.experiment._logging import in_group, log_table
from simdm_exp.experiment.key import outside_sources, pinned
from simdm_exp.experiment.runner import run
from simdm_exp.experiment.schema import Config
from simdm_exp.experiment.setup import load_samples
from simdm_exp.files import require_writable, user_path
from simdm_exp.fingerprint import in_use
from simdm_exp.methods.base import Method, Problem
from simdm_exp.priors.base import Prior
from simdm_exp.priors.function import Denoise
from simdm_exp.sensing.links import Link
from simdm_exp.sensing.noise import NoiseModel
from simdm_exp.sensing.operator import Operator
from simdm_exp.study._search_space import ranges_of, with_settings
from simdm_exp.study._searches import Searches
from simdm_exp.study._tuning import as_overrides, on_validation
from simdm_exp.study.comparison import compare, to_latex
from simdm_exp.study.entrants import configure_all
from simdm_exp.study.inputs import Inputs
from simdm_exp.study.presets import whole_number
from simdm_exp.study.rescoring import MetricNetworks

log = logging.getLogger(__name__)

_GROUP = "benchmark"  # of its runs, for a logger

Entrant = str | Mapping[str, Any] | Method | type[Method] | Callable[[Problem, Any], Any]


def benchmark(
    methods: Mapping[str, Entrant],
    overrides: Sequence[str] = (),
    *,
    reference: str | None = None,
    latex: str | Path | None = None,
    prior: Prior | Denoise | None = None,
    operator: Operator | Callable[..., Operator] | None = None,
    link: Link | Callable[[Tensor], Tensor] | None = None,
    noise: NoiseModel | None = None,
    config_dir: str | Path | None = None,
    seeds: int | None = None,
    trials: int | None = None,
) -> pd.DataFrame:
    """Run several methods on the same images, A and y, and compare them image by image.

    Each run leaves a record below `output_dir`, so a second call does only what is missing. A run
    is made afresh when its code, its settings or a file that they name has changed.

    Args:
        methods: For each row's label, one of: a function of `(problem, prior)` that returns
            images in [-1, 1]; a `Method`; a name, such as "sim_amp"; or a dictionary that has
            one of those as its "name", and settings.
        overrides: As on the command line, such as `["dataset=folder", "dataset.root=DIR"]`.
            A `method.` setting applies to each named method that has it.
        reference: The label that differences are taken from; by default the first.
        latex: A file to write the table to, as `to_latex` does.
        prior: In place of `model=`: a `Denoiser`, or anything that `as_prior` takes.
        operator: In place of `operator=`: an `Operator`, or its class.
        link: In place of `measurement=`: a `Link`, or a function of z.
        noise: In place of `noise=`.
        config_dir: A folder of further choices, as for `--config-dir`.
        seeds: How many draws of A and y each row averages; by default one.
        trials: If given, each method that declares search ranges is first tuned on the validation
            images with so many trials. Settings that are given here stay fixed.

    Returns:
        One row per label. For each of `psnr`, `ssim`, `lpips` and `psnr_fitted` there is the mean,
            `_std`, the mean paired `_difference` from the reference, and its 95% interval from
            `_low` to `_high`. The other columns are `cosine`, `nfe`, `compact_nfe`, `seconds` per
            image, `images`, `diverged`, `told` (side information) and the first seed's `folder`.
            Several seeds add `seeds`, and each mean's `_margin`, half of its interval. Tuning adds
            the `tuned` settings. What was not computed is NaN.

    Raises:
        UserError: If a method or a setting cannot be used. Finished images are kept.

    Examples:
        >>> def grey(problem, prior):
        ...     return problem.y.new_zeros(len(problem.y), *problem.shape)
        >>> small = ["dataset.size=16", "metrics=basic"]
        >>> table = benchmark({"Grey": grey, "SIM-AMP": "sim_amp"}, small)
        >>> bool(table.loc["SIM-AMP", "psnr_difference"] > 0)
        True
    """
    if not isinstance(methods, Mapping) or not methods:
        raise UserError('methods must map labels to methods, as in {"Ours": "sim_amp"}.')
    if reference is not None and reference not in methods:
        raise UserError(f"reference={reference} is none of {', '.join(map(str, methods))}.")
    trials = None if trials is None else whole_number("trials", trials)
    with components.config_dir(config_dir):
        configs = configure_all(methods, overrides, prior, operator, link, noise)
        if seeds is not None:
            count = {"seeds": whole_number("seeds", seeds)}
            configs = {label: config.model_copy(update=count) for label, config in configs.items()}
        if latex:
            require_writable(user_path(latex).parent)
        tuned = _tune_all(configs, methods, overrides, trials) if trials else {}
        configs |= {label: with_settings(configs[label], best) for label, best in tuned.items()}
        table = compare(_run_all(configs), next(iter(methods)) if reference is None else reference)
        if trials:
            table["tuned"] = [as_overrides(tuned.get(label, {})) for label in configs]
            table.attrs["trials"] = trials
        config = in_group(next(iter(configs.values())), _GROUP)
        log_table(config.logger, _GROUP, table.reset_index(), user_path(config.output_dir))
    if latex:
        to_latex(table, latex)
    return table


def _tune_all(
    configs: Mapping[str, Config], methods: Mapping[str, Any], overrides: Sequence[str], trials: int
) -> dict[str, dict[str, Any]]:
    """The best settings of each method that has something to tune."""
    tuned, shared = {}, [word.partition("=")[0] for word in overrides]
    searches = Searches(user_path(next(iter(configs.values())).output_dir) / "tuned", Inputs())
    for label, config in configs.items():
        own = methods[label] if isinstance(methods[label], Mapping) else {}
        if ranges := ranges_of(config.method, [*shared, *(f"method.{key}" for key in own)]):
            log.info("Tuning %s.", label)
            first = on_validation(config.model_copy(update={"seeds": 1}))
            reported = {image.sha256 for image in load_samples(config.dataset)}
            tuned[label] = searches.complete(first, ranges, trials, reported).winner.settings
        else:
            log.warning("%s has no search range left, and is not tuned.", label)
    return tuned


def _run_all(configs: Mapping[str, Config]) -> dict[str, list[Path]]:
    """All are hashed before any runs, since they may share what one of them changes."""
    configs = {label: pinned(in_group(config, _GROUP), {}) for label, config in configs.items()}
    sources = [source for config in configs.values() for source in outside_sources(config).values()]
    metrics, folders = MetricNetworks(), {}
    with in_use(sources):
        for label, config in configs.items():
            log.info("Running %s.", label)
            lacking = metrics.unavailable(config)
            folders[label] = [run(each, unavailable=lacking).folder for each in config.each_seed()]
    return folders
