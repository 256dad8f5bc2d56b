"""The checked inputs of a recovery, with the method and the prior that suit them."""

from collections.abc import Sequence
from typing import Any

from simdm_exp import hardware
from simdm_exp.errors import UserError
from simdm_exp.recovery import gaps
from simdm_exp.recovery.choice import choose
from simdm_exp.recovery.named_links import with_table_read
from simdm_exp.recovery.opening import is_identity, open_acquisition
from simdm_exp.recovery.options import Options
from simdm_exp.recovery.priors import prepared_prior
from simdm_exp.recovery.sensor import StatedSensor
from simdm_exp.recovery.traits import Traits
from simdm_exp.settings import explaining

LINKS_OF_LIGHT = ("srgb", "gamma", "transmission", "photons")


class Setup:
    def __init__(
        self, matrix: Any, y: Any, shape: Sequence[int] | None, given: dict[str, Any]
    ) -> None:
        with explaining():
            options = Options.model_validate(given | {"shape": shape})
        self.options = options = with_table_read(options)
        self.device = hardware.choose_device(options.device)
        self.acquisition = acquisition = open_acquisition(matrix, y, options, self.device)
        gaps.report(acquisition.y)
        if gaps.is_constant(acquisition.y).all():
            raise UserError(
                "y is constant, so it says nothing about the image. "
                "Check the sensor's threshold and range."
            )
        with hardware.exact_float32():
            self.traits = Traits(acquisition)
            self.choice = choose(acquisition, options, self.traits)
        self.method = self.choice.method
        unit = _sees_black_as_zero(matrix, options)
        self.prior = prepared_prior(self.method, options, acquisition.shape, self.device, unit)
        self.sensor = StatedSensor(options, acquisition)
        self.sign, self.response = self.sensor.sign, self.sensor.response


def _sees_black_as_zero(matrix: Any, options: Options) -> bool:
    if options.pixels is not None:
        return options.pixels == "unit"
    is_camera = is_identity(matrix) or options.psf is not None or options.patterns is not None
    return is_camera or options.link_name in LINKS_OF_LIGHT
