"""Which values are black and white, in images of more than 8 bits."""

import logging
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from simdm_exp.data.rasters import Raster

log = logging.getLogger(__name__)

USUAL_BITS = (8, 10, 12, 14, 16)
OWN_RANGE = "their own range"
NOISE = 0.05  # of the range; so far below black is still taken for noise
DIM = 1 / 16  # of the range; a picture that spans less is hardly visible


class Extent(NamedTuple):
    """What one image's values span."""

    name: str
    dtype: np.dtype
    inverted: bool
    low: float
    high: float
    stretched: bool  # from 8 bits to 16


class Scale(NamedTuple):
    black: float
    white: float
    reason: str


def extent(name: str, raster: Raster) -> Extent:
    """Without hot and dead pixels: the few that lie far from all the others."""
    values, flat = raster.values, raster.values.ravel()
    few = min(max(4, flat.size // 1000), (flat.size - 1) // 8)
    low, high = np.partition(flat, [few, flat.size - 1 - few])[[few, -1 - few]].astype(float)
    reach = (high - low) * (0.05 if values.dtype.kind == "f" else 1) or np.inf
    near = flat[(flat >= low - reach) & (flat <= high + reach)]
    stretched = values.dtype == np.uint16 and not (flat % 257).any()
    return Extent(
        name, values.dtype, raster.inverted, float(near.min()), float(near.max()), stretched
    )


def shared_scales(extents: Sequence[Extent]) -> Iterator[tuple[Scale, list[Extent]]]:
    """Images of one type share a scale, so that a dark one stays dark."""
    for kind in dict.fromkeys((e.dtype, e.inverted) for e in extents):
        group = [e for e in extents if (e.dtype, e.inverted) == kind]
        scale = common_scale(group)
        # Floats from 0 to 1 would vanish beside floats from 0 to 4095.
        lost = [
            e for e in group if kind[0].kind == "f" and scale.white > 255 and e.high <= 1 + NOISE
        ]
        if lost and (own := common_scale(lost)).reason != OWN_RANGE:
            yield own, lost
            group = [e for e in group if e not in lost]
        yield scale, group


def common_scale(extents: Sequence[Extent]) -> Scale:
    """The smallest usual depth or range that holds images of one type, or else their own range."""
    low, high = min(e.low for e in extents), max(e.high for e in extents)
    is_float = extents[0].dtype.kind == "f"
    if all(e.stretched for e in extents):
        return Scale(0, 65535, "16 bits")
    for scale in _usual_scales(extents[0].dtype):
        span = scale.white - scale.black
        slack = NOISE * span
        if low >= scale.black - slack and high <= scale.white + slack * is_float:
            if not is_float or low == high or high - low >= DIM * span * (1 if span <= 2 else 2):
                return scale
            break
    black = 0 if 0 <= low <= high / 2 or low == high > 0 else low
    return Scale(black, high if high > black else black + 1, OWN_RANGE)


def _usual_scales(dtype: np.dtype) -> Iterator[Scale]:
    if dtype.kind == "f":
        yield from (Scale(black, 1, "the smallest usual range that fits") for black in (0, -1))
    for bits in USUAL_BITS:
        reason = f"{bits} bits, the smallest usual depth that fits"
        if dtype.kind != "i" or bits < 8 * dtype.itemsize:
            yield Scale(0, 2**bits - 1, reason)
        else:
            yield Scale(0, 2 ** (bits - 1) - 1, f"the positive half of {bits} bits")
        if dtype.kind == "i":
            yield Scale(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1, f"signed {reason}")


def stated_scale(raster: Raster) -> Scale | None:
    """What the file declares, unless its own values contradict it."""
    if raster.declared is None:
        return None
    black, white = raster.declared
    found, slack = extent("", raster), NOISE * (white - black)
    holds = black - slack <= found.low and found.high <= white + slack
    return Scale(black, white, "as declared") if holds else None


def report(place: object, dtype: np.dtype, scale: Scale, extents: Sequence[Extent]) -> None:
    span = scale.white - scale.black
    dim = [e.name for e in extents if e.high - e.low < DIM * span and len(extents) > 1]
    more = f" and {len(dim) - 3} more" if len(dim) > 3 else ""
    doubt = (
        f" That leaves {', '.join(dim[:3])}{more} nearly blank; "
        "images of another range need a folder of their own."
    )
    log.warning(
        "In %s, %s values are scaled from %.6g to %.6g (%s).%s",
        *(place, dtype.name, *scale, doubt if dim else ""),
    )


def to_eight_bits(raster: Raster, scale: Scale) -> np.ndarray:
    """As a viewer shows it, with transparency over white."""
    unit = ((raster.values.astype(float) - scale.black) / (scale.white - scale.black)).clip(0, 1)
    unit = 1 - unit if raster.inverted else unit
    if raster.opacity is not None:
        opacity = raster.opacity if unit.ndim == 2 else raster.opacity[..., None]
        unit = unit * opacity + 1 - opacity
    return (255 * unit).round().astype(np.uint8)
