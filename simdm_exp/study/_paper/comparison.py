"""The figures of one of the paper's tables, with all rows of a column on the same images."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from simdm_exp.report.summary import metric_variant
from simdm_exp.study._paper.catalogue import SCORES, Result
from simdm_exp.study._paper.evidence import Evidence
from simdm_exp.study.paired import read_scores

DATA_SETS = {"ffhq": "FFHQ", "imagenet": "ImageNet", "cifar10": "CIFAR-10"}


@dataclass(frozen=True)
class Comparison:
    """Results at one m, scored on one set of images that all their records include."""

    images: frozenset[str]
    shown: dict[Result, Evidence]

    def figures(self, result: Result) -> dict[str, Any] | None:
        """None if it was not run on these images."""
        if (evidence := self.shown.get(result)) is None:
            return None
        if evidence.images == self.images:
            return evidence.figures
        scores = read_scores(evidence.folder)
        assert scores is not None
        scores = scores[[key.partition(":")[0] in self.images for key in scores.index]]
        figures = evidence.figures | {"fid": None, "diverged": scores["psnr"].isna().sum()}
        for name in SCORES:
            figures |= {name: scores[name].mean(), f"{name}_std": scores[name].std(ddof=0)}
        return figures

    @property
    def operator(self) -> str:
        return next(iter(self.shown.values())).record.summary["operator"]

    @property
    def has_papers_size(self) -> bool:
        sizes = ((item.size, item.table.published_size) for item in self.shown.values())
        return all(size == f"{side}x{side}" for size, side in sizes)

    def can_rank(self, column: str) -> bool:
        """Not across different metric networks, or for a time across machines."""
        summaries = [evidence.record.summary for evidence in self.shown.values()]
        if column == "seconds":
            return len({name for summary in summaries for name in summary["hardware"]}) == 1
        return len({metric_variant(summary, column) for summary in summaries} - {None}) <= 1

    def setting(self) -> str:
        """Such as "6 images at 32x32, with the prior ddpm_cifar10"."""
        evidence, table = list(self.shown.values()), next(iter(self.shown)).table
        dataset, count = evidence[0].record.summary["dataset"], len(self.images)
        name = "" if DATA_SETS.get(dataset, dataset) in table.title else f"{dataset} "
        priors = sorted({item.prior for item in evidence})
        text = (
            f"{count} {name}image{'s' * (count > 1)} at {evidence[0].size}, with the "
            f"prior{'s' * (len(priors) > 1)} {' and '.join(priors)}"
        )
        if changes := sorted({change for item in evidence for change in item.changes}):
            text += f" and {', '.join(changes)}"
        machines = sorted({name for item in evidence for name in item.record.summary["hardware"]})
        return text + f", on {' and '.join(machines)}" * ("seconds" in table.columns)


def compare(found: Mapping[Result, Sequence[Evidence]]) -> Comparison | None:
    """The set of images with the most rows in the paper's setting, and then the most rows."""

    def merit(comparison: Comparison) -> tuple[int, ...]:
        strengths = [evidence.strength for evidence in comparison.shown.values()]
        faithful = sum(in_papers_setting for in_papers_setting, _, _ in strengths)
        return faithful, len(strengths), strengths[0][1], len(comparison.images)

    return max(_comparisons(found), key=merit, default=None)


def _comparisons(found: Mapping[Result, Sequence[Evidence]]) -> Iterator[Comparison]:
    """Rows share a profile, an operator and the user's overrides, so that none has an advantage."""
    sets = dict.fromkeys((item.images, item.origin) for items in found.values() for item in items)
    for images, origin in sets:
        shown = {}
        for result, items in found.items():
            covering = [item for item in items if item.origin == origin and item.images >= images]
            if covering:
                shown[result] = min(covering, key=lambda item: len(item.images))
        yield Comparison(images, shown)
