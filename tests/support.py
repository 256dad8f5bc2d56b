"""Toy priors with exact answers, and shorthands for the tests."""

import math
import subprocess
import sys
from pathlib import Path

import torch

from simdm_exp.components import build, load_choice
from simdm_exp.data.images import to_signed
from simdm_exp.data.samples import list_images
from simdm_exp.methods.base import Problem
from simdm_exp.priors.base import Denoiser, Prediction
from simdm_exp.sensing.gaussian import GaussianOperator
from simdm_exp.sensing.measure import measure
from simdm_exp.tensors import per_image

CPU = torch.device("cpu")
ROOT = Path(__file__).parents[1]
# Settings that make each method take a few steps only.
BRIEF = {
    "back_projection": {},
    "one_call": {},
    "sim_dms": {"nfe": 3},
    "sim_dmis": {"nfe": 6},
    "sim_dmfis": {"nfe": 6},
    "sim_amp": {"nfe": 7, "tolerance": 0},
    "dps_n": {"nfe": 4},
    "dps_l": {"nfe": 4},
    "daps_n": {"levels": 3, "ode_steps": 2, "langevin_steps": 3},
    "daps_l": {"levels": 3, "ode_steps": 2, "langevin_steps": 3},
    "qcs_sgm": {"levels": 30, "steps_per_level": 1},
    "pnp_one_bit": {"rounds": 3, "decay": 0.2, "langevin_steps": 3, "ddim_steps": 3},
    "sim_pnp": {"nfe": 4},
    "tv": {"steps": 3},
    "amplitude_flow": {"steps": 3},
    "diffpir": {"nfe": 4},
    "red_diff": {"nfe": 4},
    "biht": {"steps": 3},
    "oneshot": {"restarts": 2, "steps": 2},
}


class GaussianPrior(Denoiser):
    """Independent N(mean, std^2) pixels. It keeps the noise levels that it was asked about."""

    def __init__(self, std=0.3, mean=0.0, variance_mix=None, guidance=None):
        super().__init__("gaussian", math.hypot(std, mean))
        self.std, self.mean, self.levels = std, mean, []
        self.extras = (variance_mix, guidance)

    def _predict(self, x, s, labels):
        self.levels.append(s)
        shrink = per_image(self.std**2 / (self.std**2 + s**2), x)
        extras = (None if value is None else torch.full_like(x, value) for value in self.extras)
        return Prediction(self.mean + shrink * (x - self.mean), *extras)


def load_images(folder, shape, limit=None):
    return to_signed(torch.stack([sample.pixels(shape) for sample in list_images(folder)[:limit]]))


def make_method(name, **settings):
    return build(load_choice("method", {"name": name, **settings}), "method")


def make_problem(images, link, m, operator=GaussianOperator, seeds=None, **side_information):
    matrix = operator(m, images[0].numel(), 0, CPU)
    seeds = seeds or range(len(images))
    y = measure(images, matrix, link, seeds)
    shape = tuple(images.shape[1:])
    return Problem(matrix, y, shape, [seed + 100 for seed in seeds], link, **side_information)


def solve(method, problem, prior):
    own = method.own_prior()
    with torch.no_grad():
        return method(problem, own.prepare(problem.device) if own else prior)


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, **{"cwd": ROOT} | options)
