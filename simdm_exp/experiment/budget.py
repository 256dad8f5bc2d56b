"""Dividing a device's free memory between the batch, the method and the matrix A."""

from typing import NamedTuple

from simdm_exp.experiment.schema import Config
from simdm_exp.hardware import GB
from simdm_exp.methods.base import Method, Work
from simdm_exp.priors.base import Denoiser, Prior
from simdm_exp.priors.cost import evaluation_cost
from simdm_exp.sensing.links import Link
from simdm_exp.sensing.operator import BLOCK_ENTRIES

BYTES_PER_PIXEL_VALUE, BYTES_PER_MEASUREMENT = 120, 600  # a floor on the working memory
USABLE_SHARE = 0.9  # the allocator's blocks do not pack perfectly
WORKSPACE = 1.15  # times the counted activations, for the kernels' own scratch memory
METRIC_BYTES = GB // 2  # LPIPS and FID: their weights, and a few images' activations
BLOCK_BYTES = 24 * BLOCK_ENTRIES  # a block of A, in the precisions that a product passes through
# An evaluation of the network takes some time whatever the batch. This is what could be copied to
# a GPU in that time, assuming 10 ms to launch a UNet's kernels and 10 GB/s.
BYTES_PER_EVALUATION = GB // 10


class Demand(NamedTuple):
    """Bytes, beyond the network's weights."""

    per_image: int
    fixed: int
    matrix: int  # to hold all of A, if how much is held is ours to choose
    work: Work = Work(forward_passes=0, products=1)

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
    matrix = whole if stated == "auto" else 0
    work = method.work_with(shape, config.m, prior.is_compact)
    return Demand(activations + working_memory(config), fixed, matrix, work)


def divide(free: int, needs: Demand, batch_sizes: range) -> Budget:
    """The batch that loses the least time per image, and the room that it leaves for A.

    A batch shares two costs: starting each evaluation, and fetching what is not held of A in each
    product. So a method with few products gives up some of A for a larger batch.
    """

    def left(batch_size: int) -> int:
        return int(USABLE_SHARE * free) - needs.total(batch_size, 0)

    def overhead(batch_size: int) -> float:
        passes, products = needs.work
        fetched = (products + 1) * max(0, needs.matrix - left(batch_size))  # measuring is one more
        return (passes * BYTES_PER_EVALUATION + fetched) / batch_size

    fitting = [size for size in reversed(batch_sizes) if left(size) >= 0] or [batch_sizes[0]]
    best = min(fitting, key=overhead)
    return Budget(best, max(0, left(best)))
