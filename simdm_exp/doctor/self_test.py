"""Each family of methods on the chosen device, against the CPU.

The device also takes the images one by one and holds A in half precision, as when memory is short.
So the two sides differ in their arithmetic even where the device is the CPU.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from simdm_exp import hardware
from simdm_exp._messages import without_log
from simdm_exp.components import build, load_choice
from simdm_exp.data.folders import DEMO
from simdm_exp.data.images import to_signed
from simdm_exp.data.samples import list_images
from simdm_exp.errors import first_line
from simdm_exp.methods.base import Method, Problem
from simdm_exp.priors.adm_layout import Architecture, build_unet
from simdm_exp.priors.compact import CompactPrior
from simdm_exp.priors.unet import DiscretePrior
from simdm_exp.randomness import drawing_on_the_host
from simdm_exp.recovery.api import recover
from simdm_exp.sensing.even_links import Magnitude
from simdm_exp.sensing.gaussian import GaussianOperator
from simdm_exp.sensing.instruments.ct.beam import Beam
from simdm_exp.sensing.instruments.ct.projector import Projector
from simdm_exp.sensing.links import Link, OneBit, Tanh
from simdm_exp.sensing.measure import measure
from simdm_exp.settings import Precision

CPU = torch.device("cpu")
SHAPE, N, IMAGES = (3, 32, 32), 3072, 2
# The distance between the two sides, over the size of the CPU's result.
METHOD_TOLERANCE = {"float32": 0.02, "mixed": 0.2}
NETWORK_TOLERANCE = {"float32": 1e-4, "mixed": 0.1}  # TF32 rounds by 5e-4
LEAST_COSINE = 0.5  # with the true image; both sides could be wrong alike


class Case(NamedTuple):
    method: dict[str, Any]
    link: Link = OneBit()
    m: int = 1000


CASES = {
    "SIM-DMIS": Case({"name": "sim_dmis", "nfe": 12}),
    "SIM-AMP": Case({"name": "sim_amp", "nfe": 8, "tolerance": 0}),
    "SIM-AMP, even link": Case({"name": "sim_amp", "link": "even", "tolerance": 0}, Magnitude()),
    "SIM-PnP": Case({"name": "sim_pnp", "nfe": 6}, Tanh()),
    "DPS": Case({"name": "dps_n", "nfe": 20, "step": 0.1}),
    "DAPS": Case({"name": "daps_n", "levels": 8, "ode_steps": 2, "langevin_steps": 32}, m=500),
    "QCS-SGM": Case({"name": "qcs_sgm", "levels": 30, "steps_per_level": 2}),
    "OneShot": Case({"name": "oneshot", "restarts": 1, "steps": 5}),
}


class Result(NamedTuple):
    name: str
    passed: bool
    detail: str


def run_all(device: torch.device, precision: Precision) -> Iterator[Result]:
    checks: dict[str, Callable[[torch.device, Precision], tuple[bool, str]]] = {
        "Gaussian matrix": _check_matrix,
        "ADM's UNet": _check_unet,
        "CT scan": partial(_check_recovery, _scan),
        "photon counter": partial(_check_recovery, _photons),
        **{name: partial(_check_method, case) for name, case in CASES.items()},
    }
    for name, check in checks.items():
        start = time.perf_counter()
        try:
            with hardware.exact_float32(), drawing_on_the_host():
                passed, detail = check(device, precision)
        except Exception as error:  # the rest of the report is still wanted
            passed, detail = False, f"{type(error).__name__}: {first_line(error)}"
        yield Result(name, passed, f"{detail}; {time.perf_counter() - start:.1f} s")


def _check_matrix(device: torch.device, precision: Precision) -> tuple[bool, str]:
    """In two blocks, of which the device holds the first."""
    m, n = 300, 2**16
    whole = GaussianOperator(m, n, 0, CPU)
    split = GaussianOperator(m, n, 0, device, memory_gb=1.9 * m * n / hardware.GB)
    spans = [(0, len(split.held)), (len(split.held), m)]
    same = all(torch.equal(split.rows(*s).cpu().float(), whole.rows(*s).float()) for s in spans)
    return same, "the same bit for bit" if same else "its entries differ"


def _check_unet(device: torch.device, precision: Precision) -> tuple[bool, str]:
    """The published networks' layers, small and with random weights: output and gradient."""
    layout = {"size": 32, "width": 32, "multipliers": [1, 2], "blocks": 1, "head_width": 32}
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(0)
        unet = build_unet(Architecture.model_validate(layout | {"attention_sizes": [16]}))
        start = torch.randn(IMAGES, *SHAPE)
    prior = DiscretePrior(unet, "random", 0.5, torch.linspace(0.999, 0.001, 1000))

    def evaluate(x: Tensor, precision: Precision) -> Tensor:
        x = x.clone().requires_grad_()
        denoised = prior.prepare(x.device, precision)(x, x.new_full((len(x),), 3.0))
        (gradient,) = torch.autograd.grad(denoised.square().sum(), x)
        return torch.stack([denoised.detach(), gradient], 1).cpu()

    expected = evaluate(start, "float32")
    found = torch.cat([evaluate(x.to(device), precision) for x in start.split(1)])
    distance = max(_distance(found[:, part], expected[:, part]) for part in (0, 1))
    return _within(distance, NETWORK_TOLERANCE, precision)


def _check_method(case: Case, device: torch.device, precision: Precision) -> tuple[bool, str]:
    method: Method = build(load_choice("method", case.method), "method")
    link = case.link
    images = to_signed(torch.stack([s.pixels(SHAPE) for s in list_images(DEMO)[:IMAGES]]))
    held = GaussianOperator(case.m, N, 0, CPU)
    y, seeds = measure(images, held, link, range(IMAGES)), list(range(IMAGES))
    told = link if "link" in method.needs else None

    @torch.no_grad()
    def solve(problem: Problem, precision: Precision) -> Tensor:
        prior = (method.own_prior() or CompactPrior()).prepare(problem.device, precision)
        return method(problem, prior).float().cpu()

    expected = solve(Problem(held, y, SHAPE, seeds, told), "float32")
    halved = GaussianOperator(case.m, N, 0, device, memory_gb=2 * case.m * N / hardware.GB * 1.01)
    singles = [Problem(halved, y[[i]].to(device), SHAPE, [i], told) for i in seeds]
    found = torch.cat([solve(problem, precision) for problem in singles])
    cosines = F.cosine_similarity(found.flatten(1), images.flatten(1))
    cosine = float((cosines.abs() if link.even else cosines).mean())
    agrees, detail = _within(_distance(found, expected), METHOD_TOLERANCE, precision)
    return agrees and cosine > LEAST_COSINE, f"{detail}; cosine with the image {cosine:.2f}"


def _scan(picture: Tensor) -> dict[str, Any]:
    degrees, side = np.arange(0, 180, 9.0), len(picture)
    projector = Projector(Beam(np.radians(degrees), side, (side - 1) / 2), side, CPU)
    sinogram = projector(picture.view(1, -1)).view(len(degrees), side)
    return {"y": sinogram.numpy(), "angles": degrees, "centre": (side - 1) / 2, "link": "linear"}


def _photons(picture: Tensor) -> dict[str, Any]:
    counts = np.random.default_rng(0).poisson(20 * picture.numpy())
    return {"A": "identity", "y": counts, "link": "photons"}


def _check_recovery(
    simulate: Callable[[Tensor], dict[str, Any]], device: torch.device, precision: Precision
) -> tuple[bool, str]:
    """As `recover` is called, on a disc cut from a demo picture."""
    side = SHAPE[1]
    radius = torch.linspace(-1, 1, side).square()
    picture = (to_signed(list_images(DEMO)[0].pixels((1, side, side)))[0] + 1) / 2
    picture = picture * (radius[:, None] + radius < 0.7)
    name = str(device) if device.type == "cuda" else device.type
    with without_log():
        expected = torch.as_tensor(recover(**simulate(picture), device="cpu"))
        found = torch.as_tensor(recover(**simulate(picture), device=name, precision=precision))
    cosine = float(F.cosine_similarity(found.flatten(), picture.flatten(), dim=0))
    agrees, detail = _within(_distance(found, expected), METHOD_TOLERANCE, precision)
    return agrees and cosine > LEAST_COSINE, f"{detail}; cosine with the image {cosine:.2f}"


def _distance(found: Tensor, expected: Tensor) -> float:
    return float(((found - expected).norm() / expected.norm()).nan_to_num(torch.inf))


def _within(distance: float, limits: dict[str, float], precision: Precision) -> tuple[bool, str]:
    limit = limits.get(precision, limits["mixed"])
    return distance <= limit, f"differs by {distance:.0e}, of at most {limit:.0e}"
