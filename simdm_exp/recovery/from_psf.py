"""A camera that is given by its point spread function."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.hardware import exact_float32
from simdm_exp.methods.ours.sensor.camera_trial import choose_camera, stored_camera
from simdm_exp.methods.ours.sensor.kernel import Camera
from simdm_exp.methods.ours.sensor.model import Finding
from simdm_exp.recovery._observation import Observation
from simdm_exp.recovery.dark import corrected, flat_field, is_auto
from simdm_exp.recovery.frames import as_frames, binned
from simdm_exp.recovery.from_identity import unflattened
from simdm_exp.recovery.inputs import image_layout, load_numbers
from simdm_exp.recovery.named_links import falls, named_response, photographic_white
from simdm_exp.recovery.options import Options
from simdm_exp.sensing.instruments.convolution import Convolution, is_small
from simdm_exp.settings import LARGEST_SIDE, Shape

log = logging.getLogger(__name__)

DARK_PATCHES = 32  # a side
LEVEL = 0.1  # by which a PSF's two outermost rings may differ, and still be a pedestal
MOST_LIGHT = 0.5  # of a blur's weight must be left after its negative entries, or it is a filter
BOUNDARIES = {
    "dark": "the scene is taken to be dark beyond the frame.",
    "open": "the scene is taken to go on past the frame.",
    "wrap": "the scene wraps around the frame, as after an FFT.",
}
SRGB = (
    "y looks like an 8-bit photograph. If a camera encoded it, add link=srgb: a blur acts on "
    "light, and hides the tone curve."
)


def open_psf(y: Any, options: Options, device: torch.device) -> Observation:
    given = image_layout(options.shape, False)[0] if options.shape else None
    readings = load_numbers(y, "y", options)
    psf = _one_psf(load_numbers(options.psf, "psf", options), readings, given, options.plane)
    colour = (given[0] if given else psf.shape[1]) == 3
    frames = as_frames(unflattened(readings, options), "y", colour)
    frames, psf, dark = _without_dark(frames, psf, options)
    frames, psf = binned(frames, options.bin, "y"), binned(psf, options.bin, "psf")[0]
    # A frame that is too large for one solve is cut into tiles.
    sides = [min(side, LARGEST_SIDE) for side in frames.shape[2:]]
    channels = image_layout((frames.shape[1], *sides), False)[0][0]
    shape = given or (channels, frames.shape[2], frames.shape[3])
    if shape[0] == 3 > frames.shape[1]:
        raise UserError("shape is a colour picture's, but y is grey. Give shape=HxW.")
    if shape[0] == 1:
        frames, psf = frames.mean(1, keepdim=True), psf.mean(0, keepdim=True)
    if not psf.any():
        raise UserError("psf is zero everywhere, so it measures nothing. Check the file and dark.")
    psf = psf / psf.abs().sum() * len(psf)
    light, frame = frames - (dark or 0), (shape[0], frames.shape[2], frames.shape[3])
    camera, findings = _camera(psf, light, shape, options, device)
    if shape == frame:
        operator, margin = camera.operator(frame, device), camera.margin
        findings["boundary"] = Finding(camera.boundary, "")
        if options.boundary == "auto" and any(camera.reach):
            log.info("boundary=%s: %s", camera.boundary, BOUNDARIES[camera.boundary])
    else:
        operator, margin = Convolution(camera.psf, shape, frame[1:], device), (0, 0)
    is_photograph = is_small(camera.psf, frame) and abs(float(psf.sum()) / len(psf)) > MOST_LIGHT
    white = photographic_white(light, options) if is_photograph else None
    if white and options.link_name == "auto" and _has_8_bits(readings, white):
        log.info("%s", SRGB)
    opened = Observation(operator, operator.shape, frames.flatten(1), dark, "a convolution")
    return replace(opened, margin=margin, frame=frame, white=white, findings=findings)


def _one_psf(stored: np.ndarray, y: np.ndarray, shape: Shape | None, plane: int | None) -> Tensor:
    """(1, channels, height, width). Three planes in front are colours only if y has colours."""
    in_colour = (shape or y.shape[:1])[0] == 3 or 3 in (*y.shape[-3:-2], y.shape[-1])
    frames = as_frames(stored, "psf", colour=in_colour and not plane)
    if (plane or 1) > len(frames):
        raise UserError(f"plane={plane} exceeds the {len(frames)} frames of psf.")
    if len(frames) > 1 and not plane:
        raise UserError(
            f"psf holds {len(frames)} frames. Choose one with plane=, from 1, or give y as many."
        )
    return frames[(plane or 1) - 1][None]


def _without_pedestal(psf: Tensor) -> Tensor:
    """Less the level of its rim, if that is level: the tail of a blur would still be falling."""
    if min(psf.shape[2:]) < 7:
        return psf
    rims = [psf[..., i : psf.shape[2] - i, i : psf.shape[3] - i] for i in (0, 1)]
    outer, inner = (
        torch.cat([r[..., 0, :], r[..., -1, :], r[..., 1:-1, 0], r[..., 1:-1, -1]], -1)
        for r in rims
    )
    level = outer.median(-1).values
    is_level = (inner.median(-1).values - level).abs() <= LEVEL * level
    if not (is_level & (level > 0) & (2 * level < psf.amax((2, 3)))).all():
        return psf
    log.info("The PSF lies on a level of %.4g, which is taken off it.", float(level.mean()))
    return psf - level[..., None, None]


def _has_8_bits(readings: np.ndarray, white: float) -> bool:
    """As stored, or divided by 255."""
    codes = readings * (255 / white)
    return white <= 255 and not (np.abs(codes - codes.round()) > 1e-3).any()


def _camera(
    psf: Tensor, light: Tensor, shape: Shape, options: Options, device: torch.device
) -> tuple[Camera, dict[str, Finding]]:
    boundary = None if options.boundary == "auto" else options.boundary
    if shape[1:] != light.shape[2:]:  # the user has said where the scene ends
        if boundary not in (None, "dark"):
            raise UserError(f"boundary={boundary} needs a picture of y's size. Leave out shape=.")
        boundary = "open"
    if options.calibration:
        return stored_camera(psf, boundary, options.calibration.findings)
    sign = -1 if falls(options, light) else 1
    frame = sign * light[light.flatten(1).nan_to_num().std(1).argmax()]
    if response := named_response(options, light, sign > 0):
        frame = response.inverse(frame)
    with torch.no_grad(), exact_float32():
        reorient = options.orientation == "auto"
        camera, findings = choose_camera(psf.to(device), frame.to(device), boundary, reorient)
    return camera._replace(psf=camera.psf.cpu()), findings


def _without_dark(y: Tensor, psf: Tensor, options: Options) -> tuple[Tensor, Tensor, float | None]:
    """A PSF of the sensor's size that lies on the dark level was taken by that sensor too."""
    measured, level = psf.shape[2:] == y.shape[2:], None
    if is_auto(options.dark) and measured:
        if (darkest := float(F.adaptive_avg_pool2d(psf.mean(1), DARK_PATCHES).min())) > 0:
            level = darkest  # a PSF with no pedestal has lost it, which says nothing about y
            log.info("dark=%.4g, from the darkest patch of the PSF.", level)
    elif is_auto(options.dark):
        psf = _without_pedestal(psf)
    y, dark = corrected(y, field := flat_field(y, options, level))
    if field and measured:
        level = float(np.nanmean(field.dark))
        if 0.5 * level <= psf.median() and level < psf.max():
            psf = (psf - torch.as_tensor(field.dark)).nan_to_num()
    return y, psf, dark
