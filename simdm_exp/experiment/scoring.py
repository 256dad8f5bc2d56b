"""The metrics that a run can compute here, and the reasons for those that it cannot."""

import logging
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import torch
from torch import Tensor

from simdm_exp.data.downloads import Unavailable
from simdm_exp.data.images import to_unit
from simdm_exp.experiment.schema import Metrics
from simdm_exp.metrics.frechet import Dino, FeatureNetwork, Inception, frechet_distance
from simdm_exp.metrics.perceptual import Lpips
from simdm_exp.metrics.scores import SCORES

log = logging.getLogger(__name__)


class Scorer:
    def __init__(
        self, settings: Metrics, device: torch.device, unavailable: Mapping[str, str] | None = None
    ) -> None:
        """`unavailable` holds the reasons of downloads that have just failed, to not wait again."""
        self.reasons: dict[str, str] = {}

        def optional(name: str, network: Callable[[str | None, torch.device], Any]) -> Any:
            if not getattr(settings, name):
                self.reasons[name] = f"not requested (metrics.{name}=true)"
                return None
            if unavailable and name in unavailable:
                self.reasons[name] = unavailable[name]
                return None
            try:
                return network(getattr(settings, f"{name}_weights"), device)
            except Unavailable as error:
                self.reasons[name] = f"its weights could not be had: {error.reason}"
                log.warning(
                    "%s is left out. %s Or set metrics.%s_weights.", name.upper(), error, name
                )
                return None

        self.lpips: Lpips | None = optional("lpips", Lpips)
        networks = {"fid": optional("fid", Inception), "fd_dino": optional("fd_dino", Dino)}
        self.feature_networks: dict[str, FeatureNetwork] = {k: v for k, v in networks.items() if v}

    @property
    def lpips_variant(self) -> str | None:
        return self.lpips.variant if self.lpips else None

    def score(self, estimates: Tensor, originals: Tensor) -> list[dict[str, float]]:
        metrics = SCORES | ({"lpips": self.lpips} if self.lpips else {})
        columns = {name: metric(estimates, originals).tolist() for name, metric in metrics.items()}
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def distance(self, name: str, batches: Iterable[tuple[Tensor, Tensor]]) -> dict[str, Any]:
        """A Fréchet distance between estimates and originals, with the count that it depends on."""
        network = self.feature_networks[name]
        features = [[network(to_unit(images)) for images in pair] for pair in batches]
        estimates, originals = (torch.cat(side) for side in zip(*features, strict=True))
        value = frechet_distance(estimates, originals)
        return {"value": value, "count": len(estimates), "variant": network.variant}
