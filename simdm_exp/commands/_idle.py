"""Settings that a command was given, and that would change nothing in its runs."""

from collections.abc import Iterator, Sequence

from simdm_exp.experiment.schema import Config


def idle_settings(typed: Sequence[str], configs: Sequence[Config]) -> Iterator[str]:
    """A sentence for each one that none of the runs has a use for."""
    words = {word.partition("=")[0].lstrip("+"): word for word in typed}
    methods = " or ".join(dict.fromkeys(f"method={config.method.name}" for config in configs))
    if not any("solver" in config.method.arguments for config in configs):
        for word in (word for key, word in words.items() if key.partition(".")[0] == "solver"):
            yield f"{word} has no effect, since {methods} takes no solver."
    if "dataset.rate" in words and all(config.measurement.m != "auto" for config in configs):
        yield f"{words['dataset.rate']} has no effect, since measurement.m is given."
    if any(c.samples > 1 for c in configs) and all(c.draws == 1 for c in configs):
        yield f"samples has no effect, since {methods} is not a sampler."
    for key in ("dataset.validation_root", "dataset.validation_limit"):
        if key in words and all(config.dataset.split == "test" for config in configs):
            yield f"{key} has no effect without dataset.split=validation."
    if "hydra.run.dir" in words and ("output_dir" in words or "-m" in words):
        other = "a sweep has hydra.sweep.dir" if "-m" in words else "records go to output_dir"
        yield f"hydra.run.dir has no effect, since {other}."
