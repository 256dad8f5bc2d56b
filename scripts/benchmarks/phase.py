"""Phase retrieval: SIM-AMP against the samplers that are told the link, and at 256x256."""

import shutil
from functools import partial
from tempfile import TemporaryDirectory

import torch

from benchmarks.tools import CPU, Inputs, measured, seconds, thumbnails, timed, whole_run
from simdm_exp.data.folders import DEMO
from simdm_exp.methods.baselines.daps import Daps
from simdm_exp.methods.baselines.dps import Dps
from simdm_exp.methods.ours.sim_amp import SimAmp
from simdm_exp.metrics.scores import psnr
from simdm_exp.priors.compact import CompactPrior
from simdm_exp.sensing.even_links import Magnitude

M, IMAGES, SIDE = 1000, 10, 256


@torch.no_grad()
def phase_against_samplers(inputs: Inputs) -> str:
    prior, images = CompactPrior().prepare(CPU), thumbnails(inputs.images, IMAGES)
    problem = measured(images, Magnitude(), M)

    def quality(estimates: torch.Tensor) -> str:
        return f"{torch.maximum(psnr(estimates, images), psnr(-estimates, images)).mean():.2f} dB"

    ours = partial(SimAmp(link="even"), problem, prior)
    lines = [f"{len(images)} images, magnitudes, m={M}, better sign: SIM-AMP {quality(ours())}"]
    for sampler in (Dps(), Daps()):
        # SIM-AMP is too brief to time once. Its runs surround the other's, in case of drift.
        before = seconds(ours, repeats=3)
        estimates, slow = timed(partial(sampler, problem, prior))
        fast = (before + seconds(ours, repeats=3)) / 2
        lines.append(
            f"{sampler.title()} {quality(estimates)} in {slow:.0f} s against {fast:.2f} s: "
            f"SIM-AMP is {slow / fast:.0f} times faster"
        )
    return "\n".join(lines)


def one_diffraction_pattern(inputs: Inputs) -> str:
    photo, lines = inputs.photo or DEMO / "astronaut.png", []
    settings = ["operator=coded_diffraction", f"dataset.size={SIDE}", "dataset.rate=1"]
    with TemporaryDirectory() as folder:
        shutil.copy(photo, folder)
        for link in ("even", "known"):
            run = whole_run(
                "method=sim_amp", f"method.link={link}", f"dataset.root={folder}", *settings
            )
            lines.append(
                f"{photo.name} at {SIDE}x{SIDE} from one pattern, method.link={link}: "
                f"{run.psnr:.2f} dB, {run.seconds:.0f} s in {run.gigabytes:.2f} GB"
            )
    return "\n".join(lines)
