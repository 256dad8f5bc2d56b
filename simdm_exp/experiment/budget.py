"""Dividing a device's free memory between the batch, the method and the matrix A."""

from typing import NamedTuple

from simdm_exp.experiment.schema import Config
from simdm_exp.hardware import GB
from simdm_exp.methods.base import Method
from simdm_exp.priors.base import Denoiser, Prior
from simdm_exp.priors.cost import evaluation_cost
from simdm_exp.sensing.links import Link
from simdm_exp.sensing.operator import BLOCK_ENTRIES

BYTES_PER_PIXEL_VALUE, BYTES_PER_MEASUREMENT = 120, 600  # a floor on the working memory
USABLE_SHARE = 0.9  # the allocator's blocks do not pack perfectly
WORKSPACE = 1.15  # times the counted activations, for the kernels' own scratch memory
METRIC_BYTES = GB // 2  # LPIPS and FID: their weights, and a few images' activations
BLOCK_BYTES = 24 * BLOCK_ENTRIES  # a block of A, in the precisions that a product passes through


class Demand(NamedTuple):
    """Bytes, beyond the network's weights."""

    per_image: int
    fixed: int
    matrix: int  # to hold all of A, if how much is held is ours to choose

    def total(self, batch_size: int, held: int) -> int:
        return self.fixed + batch_size * self.per_image + min(held, self.matrix)


class Budget(NamedTuple):
    batch_size: int
    matrix: int  # bytes that A may take


def working_memory(config: Config) -> int:
    return BYTES_PER_PIXEL_VALUE * config.n + BYTES_PER_MEASUREMENT * config.m


def demand(config: Config, method: Method, link: Link, prior: Prior) -> Demand:
    shape, activations = config.dataset.shape, 0
    if isinstance(prior, Denoiser) and (
        cost := evaluation_cost(prior, shape, method.differentiates_prior(link))
    ):
        activations = round(WORKSPACE * cost.peak_bytes)
    fixed = method.planned_memory(shape, config.m) + METRIC_BYTES + BLOCK_BYTES
    stated, whole = config.operator.arguments.get("memory_gb"), 2 * config.m * config.n
    if isinstance(stated, int | float):
        fixed += round(min(stated * GB, 2 * whole))
    return Demand(activations + working_memory(config), fixed, whole if stated == "auto" else 0)


def divide(free: int, needs: Demand, batch_sizes: range) -> Budget:
    """The largest batch beside which A fits whole.

    What is not held of A is fetched again in every product, once for the whole batch. So where A
    cannot fit, this takes the batch that fetches the least per image.
    """

    def left(batch_size: int) -> int:
        return int(USABLE_SHARE * free) - needs.total(batch_size, 0)

    fitting = [size for size in reversed(batch_sizes) if left(size) >= 0] or [batch_sizes[0]]
    best = min(fitting, key=lambda size: max(0, needs.matrix - left(size)) / size)
    return Budget(best, max(0, left(best)))
