"""A camera that is given by its point spread function."""

import logging
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.recovery.apparatus import Apparatus
from simdm_exp.recovery.dark import is_auto, over_flat, stated_level
from simdm_exp.recovery.frames import as_frames, binned, frame_like
from simdm_exp.recovery.inputs import image_layout, load_numbers
from simdm_exp.recovery.options import Options
from simdm_exp.sensing.instruments.convolution import Convolution

log = logging.getLogger(__name__)

DARK_PATCHES = 32  # a side


def open_psf(y: Any, options: Options, device: torch.device) -> Apparatus:
    given = image_layout(options.shape, False)[0] if options.shape else None
    psf = as_frames(load_numbers(options.psf, "psf", options), "psf", colour=True)
    if len(psf) > 1:
        raise UserError(f"psf holds {len(psf)} frames. Give one, or their mean.")
    colour = (given[0] if given else psf.shape[1]) == 3
    readings = load_numbers(y, "y", options)
    if given and options.bin == 1 and readings.ndim <= 2 and readings.shape[-1] == np.prod(given):
        order = image_layout(options.shape or given, options.column_major)[1]
        readings = readings if order is None else readings[..., order.argsort().numpy()]
        readings = readings.reshape(-1, *given)
    frames = as_frames(readings, "y", colour)
    frames, psf, dark = _without_dark(frames, psf, options)
    frames, psf = binned(frames, options.bin, "y"), binned(psf, options.bin, "psf")[0]
    shape = given or image_layout(frames.shape[1:], False)[0]
    if shape[0] == 3 > frames.shape[1]:
        raise UserError("shape is a colour picture's, but y is grey. Give shape=HxW.")
    if shape[0] == 1:
        frames, psf = frames.mean(1, keepdim=True), psf.mean(0, keepdim=True)
    if not psf.any():
        raise UserError("psf is zero everywhere, so it measures nothing. Check the file and dark.")
    sensor = (frames.shape[2], frames.shape[3])
    psf, margin = _support(psf / psf.abs().sum() * len(psf)), (0, 0)
    if options.boundary == "open" or (
        options.boundary == "auto"
        and shape[1:] == sensor
        and _goes_on_past_the_frame(frames - (dark or 0), psf)
    ):
        margin = (psf.shape[1] // 2, psf.shape[2] // 2)
        shape = (shape[0], shape[1] + 2 * margin[0], shape[2] + 2 * margin[1])
        log.info("y does not darken towards its edges, so the scene is taken to go on past them.")
    operator = Convolution(psf, shape, sensor, device)
    y, frame = frames.flatten(1), tuple(frames.shape[1:])
    return Apparatus(operator, shape, y, dark, "a convolution", margin=margin, frame=frame)


def _support(psf: Tensor) -> Tensor:
    """Without the zeros around it, and with the same centre."""
    for axis in (1, 2):
        centre = psf.shape[axis] // 2
        reach = int((psf.nonzero()[:, axis] - centre).abs().max())
        first = max(centre - reach, 0)
        psf = psf.narrow(axis, first, min(centre + reach + 1, psf.shape[axis]) - first)
    return psf


def _goes_on_past_the_frame(frames: Tensor, psf: Tensor) -> bool:
    """Under a small blur, darkness beyond the frame would dim its outermost pixels."""
    size, depth = frames.shape[2:], max(psf.shape[1:]) // 2
    if not 0 < depth < min(size) // 4 or psf.min() < -0.05 * psf.max():
        return False
    shape = (len(psf), size[0], size[1])
    lit = Convolution(psf, shape, shape[1:], psf.device)(psf.new_ones(1, *shape)).view(1, *shape)

    def dimming(x: Tensor) -> float:
        def ring(inset: int) -> Tensor:
            edges = [inset, -1 - inset]
            return torch.cat([x[..., edges, depth:-depth], x[..., depth:-depth, edges].mT], -1)

        return float((1 - ring(0) / ring(depth)).nanmedian())

    return dimming(frames) < dimming(lit) / 2


def _without_dark(y: Tensor, psf: Tensor, options: Options) -> tuple[Tensor, Tensor, float | None]:
    """A PSF of the sensor's size that lies on the dark level was taken by that sensor too."""
    dark: Tensor | float | None = stated_level(options)
    measured = psf.shape[2:] == y.shape[2:]
    if is_auto(options.dark) and measured:
        if (darkest := float(F.adaptive_avg_pool2d(psf.mean(1), DARK_PATCHES).min())) > 0:
            dark = darkest  # a PSF with no pedestal has lost it, which says nothing about y
            log.info("dark=%.4g, from the darkest patch of the PSF.", dark)
    elif dark is None and options.dark is not None and not is_auto(options.dark):
        dark = frame_like(y, options, "dark")
    if dark is None and options.flat is not None:
        dark = 0.0
    if dark is None:
        return y, psf, None
    level = float(torch.as_tensor(dark).nanmean())
    if measured and 0.5 * level <= psf.median() and level < psf.max():
        psf = (psf - dark).nan_to_num()
    if options.flat is not None:
        return over_flat(y - dark, frame_like(y, options, "flat") - dark), psf, 0.0
    return y - dark, psf, 0.0
