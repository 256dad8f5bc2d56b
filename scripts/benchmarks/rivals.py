"""Methods against each other, on the same prior, images and matrix."""

from functools import partial
from importlib.util import find_spec

import torch
from torch import Tensor

from benchmarks.tools import CPU, Inputs, measured, seconds, thumbnails, timed
from simdm_exp.components import build, load_choice, load_prior
from simdm_exp.errors import missing_extra
from simdm_exp.experiment.configure import compose
from simdm_exp.hardware import cpu_has_bfloat16
from simdm_exp.methods.base import Problem
from simdm_exp.methods.baselines.dps import Dps
from simdm_exp.methods.ours.sim_amp import SimAmp
from simdm_exp.methods.paper.sim import SimDmis
from simdm_exp.metrics.scores import psnr
from simdm_exp.priors.base import Denoiser
from simdm_exp.priors.compact import CompactPrior
from simdm_exp.sensing.links import Cubic, Linear, OneBit

M = 1000
DEEPINV_WEIGHT = 300.0  # on tuning images; 1000 suits compact_v1, and is unstable with compact


@torch.no_grad()
def amp_against_dps(inputs: Inputs) -> str:
    prior, images = CompactPrior().prepare(CPU), thumbnails(inputs.images, 20)
    problem = measured(images, Cubic(), M)
    return f"{len(images)} images, cubic, m={M}: {_race(Dps(), problem, prior, images)}"


@torch.no_grad()
def amp_against_dps_with_checkpoint(inputs: Inputs) -> str:
    """With the paper's CIFAR-10 network, on one image: DPS takes minutes for each."""
    prior = load_prior(load_choice("model", "ddpm_cifar10")).prepare(CPU)
    images = thumbnails(inputs.images, 1)
    dps = build(compose(["method=dps_n"]).method, "method")
    return f"1 image, 1-bit, m={M}: {_race(dps, measured(images, OneBit(), M), prior, images)}"


def _race(dps: Dps, problem: Problem, prior: Denoiser, images: Tensor) -> str:
    amp, _ = SimAmp()(problem, prior), Dps(nfe=2)(problem, prior)  # which warms both up
    # SIM-AMP is too brief to time once. Its runs surround DPS's, in case the machine drifts.
    before = seconds(partial(SimAmp(), problem, prior), repeats=9)
    sampled, slow = timed(partial(dps, problem, prior))
    fast = (before + seconds(partial(SimAmp(), problem, prior), repeats=9)) / 2
    return (
        f"SIM-AMP {_outcome(amp, images, fast)}, DPS-N {_outcome(sampled, images, slow)}: "
        f"{slow / fast:.0f} times faster"
    )


@torch.no_grad()
def bfloat16_against_float32(inputs: Inputs) -> str:
    if not cpu_has_bfloat16():
        return "This processor has no bfloat16 instructions."
    images, lines = thumbnails(inputs.images, 20), []
    priors = [CompactPrior().prepare(CPU, name) for name in ("float32", "bfloat16")]
    for method, link in [(SimDmis(), OneBit()), (SimAmp(), OneBit()), (SimAmp(), Cubic())]:
        problem = measured(images, link, M)
        for prior in priors:
            SimAmp(nfe=3)(problem, prior)  # to warm up
        (full, slow), (half, fast) = (timed(partial(method, problem, prior)) for prior in priors)
        change = psnr(half, images) - psnr(full, images)
        lines.append(
            f"{method.title()}, {type(link).__name__}, in bfloat16: "
            f"{slow / fast:.1f} times faster; "
            f"PSNR {change.mean():+.3f} dB, at most {change.abs().max():.3f} in one image"
        )
    return "\n".join(lines)


@torch.no_grad()
def dps_against_deepinv(inputs: Inputs) -> str:
    if not find_spec("deepinv"):
        return str(missing_extra("The comparison with deepinv", "bench"))
    prior, images = CompactPrior().prepare(CPU), thumbnails(inputs.images, 5)
    problem, steps = measured(images, Linear(), M), Dps().nfe
    Dps(nfe=2)(problem, prior)
    deepinv_dps(problem, prior, 2)  # which also imports it
    configured = build(compose(["method=dps_n", "measurement=linear"]).method, "method")
    ours, our_time = timed(partial(configured, problem, prior))
    theirs, their_time = timed(partial(deepinv_dps, problem, prior, steps))
    return (
        f"{len(images)} images, linear, m={M}, {steps} steps: "
        f"our DPS {_outcome(ours, images, our_time)}, "
        f"deepinv's {_outcome(theirs, images, their_time)}"
    )


def deepinv_dps(
    problem: Problem, prior: Denoiser, steps: int, weight: float = DEEPINV_WEIGHT
) -> Tensor:
    """deepinv works on pixels in [0, 1], and takes one step fewer than it has time points."""
    import deepinv

    class UnitDenoiser(deepinv.models.Denoiser):
        def forward(self, x: Tensor, sigma: Tensor) -> Tensor:
            return (prior(2 * x - 1, (2 * sigma).flatten().expand(len(x))) + 1) / 2

    norm = prior.typical_norm(problem.shape)
    physics = deepinv.physics.Physics(A=lambda x, **_: problem.operator(2 * x - 1) / norm)
    sampler = deepinv.sampling.DPS(
        UnitDenoiser(), num_steps=steps + 1, weight=weight, dtype=torch.float32
    )
    torch.manual_seed(0)
    return 2 * sampler(problem.y, physics, x_init=(len(problem.y), *problem.shape)) - 1


def _outcome(estimates: Tensor, images: Tensor, duration: float) -> str:
    return f"{psnr(estimates, images).mean():.2f} dB in {duration:.2f} s"
