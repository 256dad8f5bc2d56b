"""Loggers: each is called with the folder of a finished run, after the record is safe on disk."""

from pathlib import Path
from typing import Literal

import pandas as pd
import yaml

from simdm_exp.data.downloads import offline
from simdm_exp.errors import missing_extra
from simdm_exp.report.summary import headline, read_summary


class WeightsAndBiases:
    def __init__(
        self,
        project: str = "simdm",
        entity: str | None = None,
        mode: Literal["online", "offline"] = "online",
    ) -> None:
        try:
            import wandb
        except ImportError as error:
            raise missing_extra("Logging to Weights & Biases", "wandb") from error
        self.wandb, self.project, self.entity = wandb, project, entity
        self.mode = "offline" if offline() else mode

    def __call__(self, folder: Path) -> None:
        wandb, settings = self.wandb, yaml.safe_load((folder / "config.yaml").read_bytes())
        table = pd.read_csv(folder / "metrics.csv", converters={"image": str})
        with wandb.init(
            project=self.project,
            entity=self.entity,
            mode=self.mode,
            name=folder.name,
            dir=str(folder),
            config=settings,
        ) as run:
            media = {
                "images": wandb.Table(dataframe=table),
                "grid": wandb.Image(str(folder / "grid.png")),
            }
            run.log(headline(read_summary(folder) or {}) | media)
