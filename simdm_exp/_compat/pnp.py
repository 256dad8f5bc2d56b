"""Earlier forms of SIM-PnP's parts."""

from torch import Tensor

from simdm_exp.methods.ours.pnp.calibration import Calibration
from simdm_exp.methods.ours.pnp.linear_systems import Product, conjugate_gradients
from simdm_exp.methods.ours.pnp.model import ReadingModel
from simdm_exp.methods.ours.pnp.sensor import LinkKind
from simdm_exp.methods.ours.sensor.learning import SensorLearner
from simdm_exp.priors.base import OffsetPrior
from simdm_exp.priors.relay import shipped_prior


def calibrate(
    model: ReadingModel, y: Tensor, offset: float, kind: LinkKind, dark: float | None
) -> Calibration:
    judge = shipped_prior(y.device)
    learner = SensorLearner(model, OffsetPrior(judge) if offset else judge, kind, dark)
    return learner.without_faults(y).calibration


def minimise(
    normal: Product, rhs: Tensor, preconditioner: Product, steps: int, tolerance: float
) -> Tensor:
    return conjugate_gradients(normal, preconditioner, rhs, None, tolerance**0.5, steps, False, 1)
