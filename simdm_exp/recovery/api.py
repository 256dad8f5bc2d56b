"""Recovering images from the user's own A and y."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor
from tqdm import tqdm

from simdm_exp.data.arrays import read_array
from simdm_exp.data.images import to_unit
from simdm_exp.errors import UserError
from simdm_exp.experiment.components import build, load_choice, load_prior
from simdm_exp.hardware import choose_device
from simdm_exp.methods.base import Method, Problem, diverged
from simdm_exp.methods.ours.sim_amp import SimAmp
from simdm_exp.priors.base import Brightened, Denoiser, Prior
from simdm_exp.priors.compact import CompactPrior
from simdm_exp.recovery.checks import inspect_matrix, require_linear_component
from simdm_exp.recovery.inputs import as_matrix, as_measurements, image_layout
from simdm_exp.recovery.options import Options
from simdm_exp.sensing.dense import DenseOperator
from simdm_exp.settings import explaining

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Recovery:
    images: np.ndarray  # (batch, channels, height, width) in [0, 1]
    angle_error: np.ndarray  # (batch,): the estimated angle to the true image, in degrees
    z: np.ndarray  # (batch, m): the estimated A x / ||x||. Against y, it traces the link.
    y: np.ndarray  # (batch, m), as it was read

    @classmethod
    def joined(cls, batches: Sequence[Self]) -> Self:
        columns = zip(*(vars(batch).values() for batch in batches), strict=True)
        return cls(*map(np.concatenate, columns))


def recover(A: Any, y: Any, shape: Sequence[int], **options: Any) -> Any:
    """Recover images from y = f(A x), for an unknown link f.

    A is (m, n) and y is (m,) or (batch, m); each is an array, a tensor or the path of a file.
    `shape` is (3, H, W), (H, W, 3) or (H, W). The result is (batch, channels, H, W) in [0, 1]: a
    tensor if y is one, otherwise a NumPy array. `options` are the fields of
    `simdm_exp.recovery.options.Options`. Input that cannot work raises a ValueError that says why.
    """
    task = _Task(A, y, shape, options)
    images = torch.cat([task.pictures(task.estimate(problem)) for problem in task.problems()])
    return images.to(y.device) if isinstance(y, Tensor) else images.numpy()


def recover_with_diagnostics(A: Any, y: Any, shape: Sequence[int], **options: Any) -> Recovery:
    """As `recover`, with what a user who has no ground truth needs to judge the result."""
    return Recovery.joined(list(recover_in_batches(A, y, shape, **options)))


def recover_in_batches(A: Any, y: Any, shape: Sequence[int], **options: Any) -> Iterator[Recovery]:
    """As `recover_with_diagnostics`, handing over each batch as soon as it is finished."""
    task, done = _Task(A, y, shape, options), 0
    for problem in task.problems():
        images, angles, z = (part.cpu().numpy() for part in task.diagnose(problem))
        yield Recovery(images, angles, z, task.y[done : done + len(images)].numpy())
        done += len(images)


class _Task:
    def __init__(self, matrix: Any, y: Any, shape: Sequence[int], given: dict[str, Any]) -> None:
        with explaining():
            self.options = options = Options.model_validate(given | {"shape": shape})
        self.device = choose_device(options.device)
        self.shape, pixel_order = image_layout(options.shape, options.column_major)
        if isinstance(matrix, str | Path):
            matrix = read_array(Path(matrix).expanduser(), "A", options.matrix_key, options.decimal)
        matrix = as_matrix(matrix, self.shape)
        if isinstance(y, str | Path):
            y = read_array(Path(y).expanduser(), "y", options.y_key, options.decimal, len(matrix))
        self.y = as_measurements(y, len(matrix))
        self.method = _link_blind_method(options)
        self.prior = self._prepared(self.method.own_prior() or _denoiser(options))
        self.operator = DenseOperator(matrix, self.device, pixel_order)
        if options.check:
            inspect_matrix(self.operator, self.shape)

    def _prepared(self, prior: Prior) -> Any:
        prior.check_shape(self.shape)
        label = self.options.label
        if prior.classes and (label is None or label >= prior.classes):
            raise UserError(
                f"This model needs the class. Add label=N, with N below {prior.classes}."
            )
        prior.prepare(self.device, self.options.precision)
        if self.options.pixels == "signed":
            return prior
        if not isinstance(prior, Denoiser):
            raise UserError(f"{self.method.title()} cannot take pixels=unit. Use another method.")
        return Brightened(prior)

    def problems(self) -> Iterator[Problem]:
        """The batches, all checked before the first is handed out."""
        options = self.options
        size = options.batch_size or self.prior.batch_size(self.shape)
        problems: list[Problem] = []
        for y in (self.y if options.increasing else -self.y).to(self.device).split(size):
            labels = torch.full((len(y),), options.label or 0, device=self.device)
            seeds = [options.seed] * len(y)
            problem = Problem(
                self.operator, y, self.shape, seeds, labels=labels if self.prior.classes else None
            )
            if options.check:
                require_linear_component(problem, self.prior.offset, size * len(problems))
            problems.append(problem)
        yield from tqdm(problems, unit="batch", delay=2, disable=None)

    @torch.no_grad()
    def estimate(self, problem: Problem) -> Tensor:
        return self.method(problem, self.prior)

    def pictures(self, estimates: Tensor) -> Tensor:
        if diverged(estimates).any():
            raise UserError(f"{self.method.title()} diverged. Use its defaults, or another method.")
        if not self.prior.offset and ((estimates > 0).float().mean((1, 2, 3)) > 0.99).all():
            log.warning("Nothing is darker than mid-grey. If black measures as 0, add pixels=unit.")
        return to_unit(estimates - self.prior.offset).cpu()

    @torch.no_grad()
    def diagnose(self, problem: Problem) -> tuple[Tensor, Tensor, Tensor]:
        """SIM-AMP's posterior mean of the direction gives the expected cosine of any estimate."""
        if isinstance(self.method, SimAmp):
            posterior = self.method.solve(problem, self.prior)
            estimates = posterior.images
        else:
            judge = (
                self.prior if isinstance(self.prior, Denoiser) else self._prepared(CompactPrior())
            )
            posterior, estimates = SimAmp().solve(problem, judge), self.estimate(problem)
        cosine = (F.normalize(estimates.flatten(1)) * posterior.direction.flatten(1)).sum(1)
        return self.pictures(estimates), cosine.clamp(-1, 1).acos().rad2deg(), posterior.z


def _link_blind_method(options: Options) -> Method:
    method = options.method
    if not isinstance(method, Method):
        method = build(load_choice("method", method), "method")
    if method.needs:
        raise UserError(
            f"{method.title()} must be told the {' and the '.join(sorted(method.needs))}. "
            "Use a link-blind method, such as sim_amp, sim_dmis, dps_l or daps_l."
        )
    return method


def _denoiser(options: Options) -> Prior:
    model = options.model
    return model if isinstance(model, Prior) else load_prior(load_choice("model", model))
