"""Choosing among a kernel's variants by held-out readings, on a small part of one frame."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, get_args

import torch
import torch.nn.functional as F
from torch import Tensor

from simdm_exp.methods._outliers import OUTLYING, hampel
from simdm_exp.methods.ours.pnp.model import GaussianProcess
from simdm_exp.methods.ours.pnp.tone import MOST_BELOW_BLACK, below_black, extremes
from simdm_exp.methods.ours.sensor import kernel
from simdm_exp.methods.ours.sensor.constants import (
    BLOCK,
    FOLDS,
    MOST_OUTLIERS,
    TRIAL_FOLDS,
    TRIAL_REACH,
    TRIAL_SIDE,
)
from simdm_exp.methods.ours.sensor.kernel import Boundary, Camera
from simdm_exp.methods.ours.sensor.model import Finding, SensorModel
from simdm_exp.methods.ours.sensor.rule import Gain, gain_in_residuals
from simdm_exp.methods.ours.sensor.validation import CrossValidation
from simdm_exp.priors.base import Denoiser
from simdm_exp.priors.relay import shipped_prior
from simdm_exp.randomness import Noise
from simdm_exp.sensing.instruments.convolution import is_small

TURNED = "The kernel fits better turned by 180 degrees, and was turned."
ROLLED = "The kernel is centred on the corner of its array, and was moved to the middle."


def choose_camera(
    psf: Tensor, frame: Tensor, boundary: Boundary | None, reorient: bool
) -> tuple[Camera, dict[str, Finding]]:
    """`frame` is (channels, height, width), straight in the light, and NaN where it is unknown."""
    channel = int(frame.nan_to_num().std((1, 2)).argmax())  # the one that shows most
    own = channel if len(psf) > 1 else 0
    frame = _trusted(frame[channel] if len(psf) > 1 else frame.mean(0))

    def grey(cameras: Sequence[Camera]) -> list[Camera]:
        return [camera._replace(psf=camera.psf[own, None]) for camera in cameras]

    def simplest(psf: Tensor) -> Camera:
        """A small blur leaves little of an open scene unseen, so that assumes least."""
        psf = kernel.support(psf)
        return Camera(psf, boundary or ("open" if is_small(psf, frame.shape) else "dark"))

    camera, findings = simplest(psf), {}
    rolled = kernel.from_corner(psf) if reorient else None
    if rolled is not None:
        (as_stored,) = _inside(frame, grey([simplest(rolled), camera])).gains()
        if not as_stored.suffices():
            camera, findings["centred_on"] = simplest(rolled), Finding("corner", ROLLED)
    stored, other = camera, kernel.turned(camera.psf) if reorient else None

    def oriented(camera: Camera) -> Camera:
        if other is None:
            return camera
        rivals = [camera._replace(psf=stored.psf), camera._replace(psf=other)]
        # Neither is simpler than the other, so any significant gain is material.
        return rivals[
            _inside(frame, grey(rivals)).gains(shipped_prior(frame.device))[0].suffices(0)
        ]

    camera = oriented(camera)
    if boundary is None and any(camera.reach):
        rivals = [camera._replace(boundary=b) for b in get_args(Boundary) if b != camera.boundary]
        rivals = [rival for rival in rivals if rival.boundary != "dark" or _is_lit(frame, rival)]
        gains = _edges(frame, grey([camera, *rivals])).gains()
        # The other two are special cases of an open scene, so they need only do as well as it.
        wins = [gain.size > 0 if camera.boundary == "open" else gain.suffices() for gain in gains]
        if winning := [(gain.size, index) for index, gain in enumerate(gains) if wins[index]]:
            camera = rivals[max(winning)[1]]
            camera = camera if is_small(camera.psf, frame.shape) else oriented(camera)
    if camera.psf is not stored.psf:
        findings["turned"] = Finding(180, TURNED)
    return camera, findings


def stored_camera(
    psf: Tensor, boundary: Boundary | None, found: Mapping[str, Any]
) -> tuple[Camera, dict[str, Finding]]:
    """As `choose_camera`, from the values of its findings in an earlier run."""
    findings = {}
    if "centred_on" in found and (rolled := kernel.from_corner(psf)) is not None:
        psf, findings["centred_on"] = rolled, Finding("corner", ROLLED)
    psf = kernel.support(psf)
    if "turned" in found and (other := kernel.turned(psf)) is not None:
        psf, findings["turned"] = other, Finding(180, TURNED)
    return Camera(psf, boundary or found.get("boundary", "open")), findings


def _is_lit(frame: Tensor, camera: Camera) -> bool:
    """Whether the frame is brighter than the level that its edges fade to, as in a dark surround.

    An even surround of any level c fits the readings as well: y = c + A (x - c). So c is the
    intercept of the edge's readings against A 1.
    """
    frame, (camera,), _ = _binned(frame, [camera._replace(psf=camera.psf.mean(0, keepdim=True))])
    operator, y = camera.operator((1, len(frame), frame.shape[1]), frame.device), frame.flatten()
    covered = operator(y.new_ones(1, operator.n))[0].to(y)
    edge = y.isfinite() & ~torch.isclose(covered, covered.median(), rtol=1e-3)
    design = torch.stack([torch.ones_like(y), covered], 1)[edge]
    surround = (torch.linalg.pinv(design) @ y[edge])[0]
    return below_black((frame - surround).nan_to_num()[None]) < MOST_BELOW_BLACK


class _Trial(NamedTuple):
    frame: Tensor  # (height, width)
    cameras: Sequence[Camera]
    scored: Tensor | None = None  # the readings that could tell the cameras apart

    def gains(self, denoiser: Denoiser | None = None) -> list[Gain]:
        """Of each camera but the first, over the first."""
        (height, width), unknown = self.frame.shape, self.frame.isnan().flatten()
        known = self.frame.flatten()[~unknown]
        if len(known) < 2 or known.min() == known.max():
            return [Gain(0, 0) for _ in self.cameras[1:]]
        y, noise, predictions = self.frame.flatten().masked_fill(unknown, known.median()), 0.0, []
        for camera in self.cameras:
            operator = camera.operator((1, height, width), y.device)
            validation = CrossValidation(
                GaussianProcess(operator, operator.shape), y, self._blocks()
            )
            sensor = replace(SensorModel.plain(operator), aside=unknown)
            validation.noise = noise = noise or validation.tune_noise(sensor)
            validation.few_folds = range(TRIAL_FOLDS)
            if denoiser:
                predictions.append(validation.with_denoiser(sensor, denoiser))
            else:
                predictions.append(validation.held_out(sensor, validation.few_folds))
        scored = ~unknown if self.scored is None else ~unknown & self.scored.flatten()
        first, *others = (predicted[scored] for predicted in predictions)
        return [gain_in_residuals(predicted, first, y[scored]) for predicted in others]

    def _blocks(self) -> Tensor:
        down, across = (
            torch.arange(n, device=self.frame.device) // BLOCK for n in self.frame.shape
        )
        block = (down[:, None] * (across[-1] + 1) + across).flatten()
        return Noise([0], block.device).normal(int(block[-1]) + 1)[0].argsort()[block] % FOLDS


def _trusted(frame: Tensor) -> Tensor:
    """Without clipped readings, and without spikes, which no blur could have left."""
    if not len(known := frame[~frame.isnan()]):
        return frame
    low, high = extremes(known, MOST_OUTLIERS)
    # The ridges of a sharp picture stand out from its noise too, so a spike must be gross.
    spikes, _ = hampel(frame.cpu().numpy(), (3, 3), least=(high - low) / (2 * OUTLYING))
    return frame.masked_fill(frame.new_tensor(spikes).bool() | (frame == known.max()), math.nan)


def _binned(frame: Tensor, cameras: Sequence[Camera]) -> tuple[Tensor, list[Camera], bool]:
    """So that a small kernel has a short reach, or else the whole frame is small."""
    small = all(is_small(camera.psf, frame.shape) for camera in cameras)
    reach = max(max(camera.reach) for camera in cameras)
    factor = reach / TRIAL_REACH if small else math.sqrt(frame.numel()) / TRIAL_SIDE
    if factor > 1.5:
        size = [math.ceil(side / factor) for side in frame.shape]
        factors = (frame.shape[0] / size[0], frame.shape[1] / size[1])
        cameras = [camera._replace(psf=kernel.shrunk(camera.psf, factors)) for camera in cameras]
        frame = F.interpolate(frame[None, None], size, mode="bilinear", antialias=True)[0, 0]
    return frame, list(cameras), small


def _inside(frame: Tensor, cameras: Sequence[Camera]) -> _Trial:
    """The window with the most detail."""
    frame, cameras, small = _binned(frame, cameras)
    if not small or max(frame.shape) <= TRIAL_SIDE:
        return _Trial(frame, cameras)
    height, width = (min(side, TRIAL_SIDE) for side in frame.shape)
    slopes = (frame.diff(dim=0)[:, 1:].abs() + frame.diff(dim=1)[1:].abs()).nan_to_num()
    stride = max(TRIAL_SIDE // 8, max(frame.shape) // 64)
    detail = F.avg_pool2d(slopes[None], (height - 1, width - 1), stride)[0]
    top, left = (stride * place for place in divmod(int(detail.argmax()), detail.shape[1]))
    window = frame[top : top + height, left : left + width]
    return _Trial(window, [camera._replace(boundary="open") for camera in cameras])


def _edges(frame: Tensor, cameras: Sequence[Camera]) -> _Trial:
    """The four corners, put together. Readings that would see across the seams are left out."""
    frame, cameras, _ = _binned(frame, cameras)
    near = torch.zeros_like(frame, dtype=torch.bool)
    for axis, reach in enumerate(cameras[0].reach):
        frame, near = frame.movedim(axis, 0).clone(), near.movedim(axis, 0).clone()
        near[:reach] = near[len(near) - reach :] = True
        if len(frame) > 2 * (kept := TRIAL_SIDE // 3 + 2 * reach):
            frame, near = (torch.cat([part[:kept], part[-kept:]]) for part in (frame, near))
            frame[kept - reach : kept + reach] = math.nan
        frame, near = frame.movedim(0, axis), near.movedim(0, axis)
    return _Trial(frame, cameras, near)
