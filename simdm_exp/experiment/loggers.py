"""Loggers: each is called with the folder of a finished run, after the record is safe on disk."""

import hashlib
import os
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from simdm_exp.data.downloads import offline
from simdm_exp.errors import missing_extra
from simdm_exp.files import write_text
from simdm_exp.report.summary import headline, read_settings, read_summary

_TAGGED = ("method", "dataset", "measurement", "operator", "model")


class WeightsAndBiases:
    """One wandb run for each record, and one for each final table. Nothing is sent twice."""

    def __init__(
        self,
        project: str = "simdm",
        entity: str | None = None,
        mode: Literal["online", "offline", "disabled"] | None = None,
        group: str | None = None,
        tags: tuple[str, ...] = (),
    ) -> None:
        try:
            import wandb
        except ImportError as error:
            raise missing_extra("Logging to Weights & Biases", "wandb") from error
        self.wandb, self.project, self.entity = wandb, project, entity
        self.mode: Any = mode or os.environ.get("WANDB_MODE") or "online"
        if offline() and self.mode != "disabled":
            self.mode = "offline"
        self.group, self.tags = os.environ.get("WANDB_RUN_GROUP") or group, tags
        self._run: Any = None

    def progress(self, folder: Path) -> None:
        """The figures so far."""
        summary = read_summary(folder) or {}
        self._opened(folder).log(headline(summary) | {"images_done": summary["count"]})

    def __call__(self, folder: Path) -> None:
        figures = headline(read_summary(folder) or {})
        receipt = self._receipt(folder, repr(figures))
        if receipt.exists() and not self._run:
            return
        table = pd.read_csv(folder / "metrics.csv", converters={"image": str})
        run = self._opened(folder)
        media = {
            "images": self.wandb.Table(dataframe=table),
            "grid": self.wandb.Image(str(folder / "grid.png")),
        }
        run.log(figures | {"images_done": len(table)} | media)
        self.close()
        write_text(receipt, "")

    def table(self, name: str, frame: pd.DataFrame, folder: Path) -> None:
        """`folder` keeps wandb's files."""
        if not (receipt := self._receipt(folder, name + frame.to_csv())).exists():
            folder.mkdir(parents=True, exist_ok=True)
            with self._start(name, folder, job_type="table", tags=self.tags) as run:
                run.log({"table": self.wandb.Table(dataframe=frame)})
            write_text(receipt, "")

    def close(self) -> None:
        run, self._run = self._run, None
        if run:
            run.finish()

    def _opened(self, folder: Path) -> Any:
        if self._run is None:
            settings = read_settings(folder)
            tags = [*self.tags, *(settings[group]["name"][:64] for group in _TAGGED)]
            self._run = self._start(folder.name, folder, job_type="run", tags=tags, config=settings)
        return self._run

    def _start(self, name: str, folder: Path, **options: Any) -> Any:
        where: dict[str, Any] = {
            "project": self.project,
            "entity": self.entity,
            "group": self.group,
        }
        return self.wandb.init(mode=self.mode, name=name, dir=str(folder), **where, **options)

    def _receipt(self, folder: Path, content: str) -> Path:
        """A file that is there once this content has gone to this project, in this mode."""
        sent = repr((self.entity, self.project, self.mode, content))
        return folder / "wandb" / f"sent-{hashlib.sha256(sent.encode()).hexdigest()[:16]}"
