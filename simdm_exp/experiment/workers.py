"""The workers of Hydra's joblib launcher take their seats."""

import math
from pathlib import Path

import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from joblib import effective_n_jobs, parallel_config

from simdm_exp.workers import join


def join_sweep() -> None:
    """Under Hydra's joblib launcher, take this worker's share of the machine."""
    hydra = HydraConfig.get()
    if not hydra.launcher._target_.endswith("JoblibLauncher"):
        return
    folder = Path(hydra.runtime.cwd, hydra.sweep.dir)
    with parallel_config("loky"):  # inside a worker, joblib would otherwise count one
        workers = min(effective_n_jobs(hydra.launcher.n_jobs), _count_jobs(folder))
    if workers > 1:
        join(folder / ".workers", int(workers))


def _count_jobs(sweep: Path) -> float:
    """A job is told only its own values. The sweep's are in the file that Hydra leaves."""
    try:
        hydra = yaml.safe_load((sweep / "multirun.yaml").read_bytes())["hydra"]
    except OSError:
        return math.inf
    stated = [f"{key}={values}" for key, values in (hydra["sweeper"].get("params") or {}).items()]
    overrides = OverridesParser.create().parse_overrides([*stated, *hydra["overrides"]["task"]])
    sweeps = [override for override in overrides if override.is_sweep_override()]
    if not sweeps or not all(o.is_choice_sweep() or o.is_range_sweep() for o in sweeps):
        return math.inf if sweeps else 1
    return math.prod(len(list(override.sweep_string_iterator())) for override in sweeps)
