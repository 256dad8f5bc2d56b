"""Earlier forms of SIM-PnP's parts."""

from itertools import chain

import torch
from torch import Tensor

from simdm_exp.methods._linear_systems import Product, conjugate_gradients
from simdm_exp.methods.estimate import Note
from simdm_exp.methods.intervals import intervals_of_link
from simdm_exp.methods.ours.pnp._intervals import Intervals
from simdm_exp.methods.ours.pnp._warped_process import LinkKind
from simdm_exp.methods.ours.pnp.calibration import Calibration
from simdm_exp.methods.ours.pnp.model import GaussianProcess
from simdm_exp.methods.ours.sensor import constants
from simdm_exp.methods.ours.sensor.bend import chosen_link
from simdm_exp.methods.ours.sensor.learning import SensorLearner
from simdm_exp.methods.ours.sensor.model import SensorModel
from simdm_exp.priors.base import Denoiser, OffsetPrior
from simdm_exp.priors.relay import shipped_prior
from simdm_exp.sensing.links import Link
from simdm_exp.tensors import interpolate


def calibrate(
    model: GaussianProcess, y: Tensor, offset: float, kind: LinkKind, dark: float | None
) -> Calibration:
    judge = shipped_prior(y.device)
    learner = SensorLearner(model, OffsetPrior(judge) if offset else judge, kind, dark)
    return learner.without_faults(y).calibration


def minimise(
    normal: Product, rhs: Tensor, preconditioner: Product, steps: int, tolerance: float
) -> Tensor:
    return conjugate_gradients(normal, preconditioner, rhs, None, tolerance**0.5, steps, False, 1)


PROMISING = constants.MATERIAL - constants.SCREENING_MARGIN


def curve_earns(
    model: GaussianProcess, y: Tensor, line: Calibration, curve: Calibration, denoiser: Denoiser
) -> bool:
    return chosen_link(model, y, line, curve, denoiser).calibration is curve


def through_learned_link(values: Tensor, t: Tensor, light: Tensor) -> Tensor:
    """One picture, encoded as its readings are. `t` is their learned inverse link, at any gain."""
    t, light = (part[t.isfinite()].double().sort().values for part in (t, light))
    gain = ((t - t.mean()) @ light) / (t - t.mean()).square().sum()
    return interpolate(values.double(), light.mean() + gain * (t - t.mean()), light).to(values)


USUAL_COHERENCE, LEAST_COHERENCE, PLAIN_COHERENCE = 0.8, 0.35, 1.0
ERROR_PER_UNEXPLAINED, MOST_CORRELATION = 10, 0.5
MIXED_SCALES, SPREAD_POWERS, EM_STEPS = range(-6, 9), (0.5, 1.0, 1.5), 40
MATERIAL_NATS, HEAVY_TAIL_NATS, KNOWN_MEAN = 0.05, 0.3, 0.06


def notes_of_findings(sensors: list[SensorModel], device: torch.device) -> list[Note]:
    said = [[found.sentence for found in sensor.findings.values()] for sensor in sensors]
    return [
        Note(torch.tensor([sentence in own for own in said], device=device), sentence)
        for sentence in filter(None, dict.fromkeys(chain(*said)))
    ]


def cells_of_link(link: Link, y: Tensor) -> Intervals:
    return Intervals(*intervals_of_link(link, y))
