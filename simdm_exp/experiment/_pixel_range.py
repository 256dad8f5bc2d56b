"""Noticing that someone's method returns pixels in another range than [-1, 1]."""

import logging

from torch import Tensor

log = logging.getLogger(__name__)

OTHER_WHITES = {1.0: "2 * x - 1", 255.0: "x / 127.5 - 1"}
OVERSHOOT = 0.25  # of white, by which an unclipped estimate may fall below black


def warn_of_other_range(estimates: Tensor, originals: Tensor, title: str) -> bool:
    """Whether they would be much nearer the originals if 0 were black. No score is changed."""

    def error(images: Tensor) -> float:
        return float((images - originals).square().mean())

    white = min(OTHER_WHITES, key=lambda white: error(2 * estimates / white - 1))
    nearer = error(2 * estimates / white - 1) < error(estimates) / 2
    if not (
        nearer
        and estimates.flatten().kthvalue(1 + estimates.numel() // 100)[0] > -OVERSHOOT * white
    ):
        return False
    log.warning(
        "%s seems to return pixels in [0, %g]. They are scored as if black were -1 and white 1, "
        "so return %s.",
        title,
        white,
        OTHER_WHITES[white],
    )
    return True
