"""What the paper reports, and which row of which preset measures each result."""

import csv
from dataclasses import dataclass
from functools import cache

from simdm_exp.study.frame import PUBLISHED
from simdm_exp.study.presets import Job, Table

PUBLISHED_IMAGES = 100
SCORES = ("psnr", "ssim", "lpips")


@dataclass(frozen=True)
class PaperTable:
    number: int
    preset: str
    title: str
    m: int | None  # None if it has columns for several
    columns: tuple[str, ...] = ("nfe", *SCORES)

    @property
    def is_ablation(self) -> bool:
        """It then has a column for each setting, where the others have a row for each method."""
        return self.preset.endswith("_ablation")


TABLES = (
    PaperTable(1, "ffhq_one_bit", "FFHQ with 1-bit measurements", 24576),
    PaperTable(2, "ffhq_cubic", "FFHQ with cubic measurements", 24576),
    PaperTable(3, "imagenet_one_bit", "ImageNet with 1-bit measurements", 12288),
    PaperTable(4, "imagenet_cubic", "ImageNet with cubic measurements", 12288),
    PaperTable(5, "cifar10_one_bit", "CIFAR-10 with 1-bit measurements", None),
    PaperTable(6, "cifar10_cubic", "CIFAR-10 with cubic measurements", None, SCORES),
    PaperTable(7, "sim_dms_ablation", "Ablation of SIM-DMS on 1-bit CIFAR-10", 500, SCORES),
    PaperTable(8, "sim_dmis_ablation", "Ablation of SIM-DMIS on 1-bit CIFAR-10", 500, SCORES),
    PaperTable(9, "ffhq_fid", "NFE and FID on 1-bit FFHQ", 24576, ("nfe", *SCORES, "fid")),
    PaperTable(10, "inference_time", "Inference time on FFHQ", 24576, ("nfe", "seconds")),
)
# The ablation has this result again, at C_s=55 and C_s'=50, which gives its constants away.
AT_STATED_CONSTANTS = {(5, 500, "SIM-DMIS"): "cifar10_constants"}
PRESETS = (*(table.preset for table in TABLES), *AT_STATED_CONSTANTS.values())
# These measure another preset's results, which they name as `published`, by cheaper means.
SUBSTITUTE_PRESETS = ("ffhq_structured",)


@dataclass(frozen=True, eq=False)
class Result:
    """One of the paper's 75 results: a method, or a setting of one, at one m."""

    table: PaperTable
    row: str
    m: int
    figures: dict[str, str]  # as printed

    @property
    def preset(self) -> str:
        return AT_STATED_CONSTANTS.get((self.table.number, self.m, self.row), self.table.preset)

    @property
    def has_constants(self) -> bool:
        """Whether the paper states its C_s and C_s'. It is then measured on the paper's grid."""
        return self.table.is_ablation or self.preset != self.table.preset

    @property
    def metric(self) -> str:
        """The figure by which it is graded."""
        return "seconds" if "seconds" in self.table.columns else "psnr"

    def jobs(self, table: Table) -> list[Job]:
        """The rows of a preset's table that measure it, one for each set of images."""
        return [
            job
            for block in table.blocks
            for job in block.jobs
            if (table.published or table.name) == self.preset
            and (block.m or self.m, job.published_as) == (self.m, self.row)
            and ((job.unchanged or {}).get("solver.start") == "grid") == self.has_constants
        ]


@cache
def results() -> tuple[Result, ...]:
    """In the paper's order."""
    with PUBLISHED.open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    return tuple(
        Result(table, row["row"], table.m or int(row["m"]), row)
        for table in TABLES
        for row in rows
        if row["table"] == table.preset
    )
