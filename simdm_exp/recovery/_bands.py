"""A picture for each band of a telescope or a microscope, each blurred by its own PSF."""

import logging
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from simdm_exp.errors import UserError
from simdm_exp.recovery._log_relay import captured_logs
from simdm_exp.recovery.inputs import load_numbers
from simdm_exp.recovery.job import Job
from simdm_exp.recovery.options import Options
from simdm_exp.recovery.result import Recovery

log = logging.getLogger(__name__)

Open = Callable[[Any, dict[str, Any]], Job]  # from y and the options
SPENT = {"psf_key", "y_key", "y_column"}


class Bands(Job):
    noun, nouns = "band", "bands"

    def __init__(
        self, y: np.ndarray, psf: np.ndarray, given: Mapping[str, Any], open_one: Open
    ) -> None:
        if given.get("calibration") is not None:
            raise UserError("A calibration is of one PSF. Give one band of y, and choose plane=.")
        self.y, self.psf, self.open_one = y, psf, open_one
        self.given = {name: value for name, value in given.items() if name not in SPENT}
        log.info("y and psf have %d frames each, so each frame is recovered with its own.", len(y))

    @classmethod
    def of(cls, y: Any, options: Options, given: Mapping[str, Any], open_one: Open) -> Self | None:
        """None unless both are stacks of as many grey frames. Three are a colour picture."""
        if options.psf is None or options.plane:
            return None
        with captured_logs():
            psf = load_numbers(options.psf, "psf", options)
            if psf.ndim != 3 or {len(psf), psf.shape[2]} & {1, 3}:
                return None
            frames = load_numbers(y, "y", options)
        return cls(frames, psf, given, open_one) if frames.shape[:-2] == psf.shape[:1] else None

    @property
    def pictures(self) -> int:
        return len(self.y)

    def typical(self) -> Job:
        with captured_logs():
            return self._band(0).typical()

    def solve(self, piece: int) -> Recovery:
        band = self._band(piece)
        return Recovery.joined(list(band.assembled(map(band.solve, range(band.pieces)))))

    def _band(self, index: int) -> Job:
        return self.open_one(self.y[index], self.given | {"psf": self.psf[index]})
