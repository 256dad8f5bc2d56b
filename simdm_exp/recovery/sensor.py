"""What the options and a stored calibration say of the sensor, in the methods' terms."""

from functools import cached_property
from typing import Any

from torch import Tensor

from simdm_exp.methods._sensor import Sensor
from simdm_exp.methods.base import Method
from simdm_exp.methods.ours.pnp.model import model_of
from simdm_exp.methods.response import Composed
from simdm_exp.recovery._observation import Observation
from simdm_exp.recovery.dark import guessed_level, is_auto
from simdm_exp.recovery.named_links import falls, named_response, within_reach
from simdm_exp.recovery.options import Options


class StatedSensor:
    def __init__(self, options: Options, observation: Observation) -> None:
        self.options, self.observation = options, observation
        self.sign = -1 if falls(options, observation.y) else 1  # times y, it rises with A x
        light, white = self.light(observation.y), observation.white
        self.named = observation.response or named_response(options, light, self.sign > 0, white)
        self.stored: Sensor | None = options.calibration
        self._curve = curve = self.stored.curve if self.stored else None
        self.response = Composed(self.named, curve) if self.named and curve else self.named or curve

    def light(self, y: Tensor) -> Tensor:
        """What a named link explains. A table's readings are as they were read."""
        dark = 0 if self.options.link_name == "table" else self.observation.dark or 0
        return y - dark

    def straightened(self) -> Tensor:
        """The readings, made to rise. Through the inverse of a known link they are A x itself."""
        y = self.sign * self.observation.y
        if self.named:
            light = self.sign * self.light(self.observation.y)
            y = self.named.inverse(within_reach(light, self.named))
        return self.stored.straightened(y) if self.stored else y

    @cached_property
    def zero(self) -> float | None:
        """The straightened reading for A x = 0, if it is known."""
        options, observation = self.options, self.observation
        if self.stored and self._curve:
            return 0.0 if self.stored.knows_zero else None
        if self.named:
            return None if options.link_name == "transmission" and options.flat is None else 0.0
        if observation.dark is not None:
            return self.sign * observation.dark
        if is_auto(options.dark) and options.psf is None:
            model = model_of(observation.without_blind_rows, observation.shape)
            return guessed_level(self.sign * observation.y, model)
        return None

    def told_to(self, method: Method) -> Method:
        options, known = self.options, dict[str, Any]()
        if options.same_sensor:
            known["same_sensor"] = True
        if not method.calibrates:
            return method.for_sensor(**known) if known else method
        if self.zero is not None:
            known["dark"] = self.zero
        if self.stored and self.stored.knows_faults and getattr(method, "faults", False):
            # These belong to an exposure, not to the sensor.
            known["faults"] = ("outliers", *["drift"] * ("drift" in self.stored.findings))
        name = options.link_name
        if name == "transmission" or (name == "auto" and self.observation.is_scan):
            name = "presumed"  # beam hardening may bend Beer's law
        if name in ("linear", "monotone", "presumed") and not self.stored:
            known["link"] = name
        elif self.stored or self.response:
            known["link"] = "linear"
        if options.strength != 1:
            known["strength"] = options.strength
        return method.for_sensor(**known)
