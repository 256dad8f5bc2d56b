"""From command-line overrides to a checked Config, with Hydra's errors put into one line."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from string import Template

import hydra
import yaml
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simdm_exp.components import (
    CONF,
    CONFIG_DIRS,
    SharedMethodKeys,
    choices,
    escape_interpolation,
    unknown_choice,
)
from simdm_exp.errors import UserError, first_line, install_advice
from simdm_exp.experiment.schema import Config
from simdm_exp.settings import explaining, is_text_key


def compose(overrides: Sequence[str] = ()) -> Config:
    """The configuration that `python run.py` would use with these arguments."""
    return validate(_compose_unchecked(overrides))


def help_text(overrides: Sequence[str]) -> str:
    """What Hydra's --help prints. Hydra itself takes a second longer, to list the groups."""
    groups = sorted(folder.name for folder in CONF.iterdir() if folder.is_dir())
    template = Template(
        yaml.safe_load((CONF / "config.yaml").read_bytes())["hydra"]["help"]["template"]
    )
    return template.substitute(
        APP_CONFIG_GROUPS="".join(f"{group}: {', '.join(choices(group))}\n" for group in groups),
        CONFIG=OmegaConf.to_yaml(_compose_unchecked(overrides)),
    )


def _compose_unchecked(overrides: Sequence[str]) -> DictConfig:
    words = [quote_text(override) for override in overrides]
    if CONFIG_DIRS:
        words.append(f"hydra.searchpath=[{','.join(_quoted(f'file://{d}') for d in CONFIG_DIRS)}]")
    with (
        plain_hydra_errors(),
        _apart_from_the_callers_hydra(),
        hydra.initialize_config_dir(str(CONF), version_base="1.3"),
    ):
        return hydra.compose("config", words)


@contextmanager
def _apart_from_the_callers_hydra() -> Iterator[None]:
    theirs = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        yield
    finally:
        GlobalHydra.instance().hydra = theirs


def validate(raw: DictConfig) -> Config:
    with plain_hydra_errors(), explaining():
        config = Config.model_validate(OmegaConf.to_container(raw, resolve=True))
    with explaining("method"):
        SharedMethodKeys(**config.method.arguments)
    return config


def quote_text(argument: str, sweeping: bool = False) -> str:
    """Quote a path, so that Hydra's grammar leaves its spaces, brackets and accents alone."""
    key, _, text = argument.partition("=")
    already_quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
    is_text = is_text_key(key) or key.endswith("._target_")
    is_text = is_text or not (text.isascii() or text.startswith(("[", "{")))
    if not is_text or key.startswith(("-", "hydra")) or already_quoted or text == "null":
        return argument
    several = sweeping and key != "output_dir" and "," in text and not Path(text).exists()
    parts = text.split(",") if several else [text]
    return f"{key}={','.join(map(_quoted, parts))}"


def _quoted(text: str) -> str:
    return QuotedString(escape_interpolation(text), Quote.single).with_quotes()


@contextmanager
def plain_hydra_errors() -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        raise _plain(error) from error


def _plain(error: Exception) -> UserError:
    message = str(error)
    if isinstance(error, MissingConfigException) and error.missing_cfg_file:
        group, _, name = error.missing_cfg_file.rpartition("/")
        if group == "hydra/launcher":
            extra = "slurm" if name.startswith("submitit") else "joblib"
            return UserError(f"The launcher {name} is not installed. {install_advice(extra)}")
        if group and (CONF / group).is_dir():
            return unknown_choice(group, name)
    if isinstance(error, OverrideParseException):
        return UserError(f"Cannot understand {error.override}. Write key=value, with no spaces.")
    if match := re.search(r"Could not override '(.+?)'", message):
        return UserError(f"There is no setting {match[1]} here. Add --help to list the settings.")
    if match := re.search(r"Ambiguous value for argument '(.+?)'", message):
        return UserError(f"{match[1]} has several values. Add -m to run each of them.")
    return UserError(f"{first_line(error).rstrip('.')}. Add --help to list the settings.")
