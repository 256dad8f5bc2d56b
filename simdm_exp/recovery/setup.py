"""The checked inputs of a recovery, with the method and the prior that suit them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

from simdm_exp import hardware
from simdm_exp.errors import UserError
from simdm_exp.methods._sensor import Sensor
from simdm_exp.recovery import gaps
from simdm_exp.recovery._applicable import refuse_unused
from simdm_exp.recovery._calibration import (
    instrument_of,
    require_same,
    with_calibration_read,
    with_lag,
)
from simdm_exp.recovery._observation import Observation
from simdm_exp.recovery.choice import choose
from simdm_exp.recovery.named_links import with_table_read
from simdm_exp.recovery.opening import is_identity, open_observation
from simdm_exp.recovery.options import Options
from simdm_exp.recovery.priors import prepared_prior
from simdm_exp.recovery.sensor import StatedSensor
from simdm_exp.recovery.traits import Traits
from simdm_exp.settings import explaining

LINKS_OF_LIGHT = ("srgb", "gamma", "transmission", "photons")
LASTING = ("link", "lag", "cells")  # the findings that a calibration settles


class Setup:
    def __init__(
        self, matrix: Any, y: Any, shape: Sequence[int] | None, given: dict[str, Any]
    ) -> None:
        with explaining():
            options = Options.model_validate(given | {"shape": shape})
        if not isinstance(matrix, Observation):
            refuse_unused(matrix, options, is_scan=False)
        self.options = options = with_table_read(with_calibration_read(options))
        self.device = hardware.choose_device(options.device)
        self._opened = observation = open_observation(matrix, y, options, self.device)
        if stored := options.calibration:
            require_same(stored, self._instrument, options.check)
            observation = with_lag(observation, stored)
        self.observation = observation
        gaps.report(observation.y)
        if gaps.is_constant(observation.y).all():
            raise UserError(
                "y is constant, so it says nothing about the image. "
                "Check the sensor's threshold and range."
            )
        with hardware.exact_float32():
            self.traits = Traits(observation)
            self.choice = choose(observation, options, self.traits)
        self.method = self.choice.method
        unit = _sees_black_as_zero(matrix, options)
        self.prior = prepared_prior(self.method, options, observation.shape, self.device, unit)
        self.sensor = StatedSensor(options, observation)

    def for_piece(self, observation: Observation, sensor: Sensor | None, **changes: Any) -> Self:
        """For one slice or tile, with the same method and prior, and these options changed."""
        piece = object.__new__(type(self))
        piece.device, piece.method, piece.prior = self.device, self.method, self.prior
        piece.choice = self.choice._replace(explanation="")
        changes |= {"calibration": sensor and sensor.link_alone(), "same_sensor": False}
        piece.options = self.options.model_copy(update=changes)
        piece._opened = piece.observation = observation
        piece.traits, piece.sensor = Traits(observation), StatedSensor(piece.options, observation)
        return piece

    @cached_property
    def _instrument(self) -> dict[str, Any]:
        with hardware.exact_float32():
            return instrument_of(self._opened, self.options)

    @property
    def stored_findings(self) -> dict[str, Any]:
        """What the given calibration says of every picture."""
        findings = self.options.calibration.findings if self.options.calibration else {}
        return {name: findings[name] for name in LASTING if name in findings}

    def calibrations(
        self, learned: Sequence[Sensor], findings: list[dict[str, Any]]
    ) -> list[Sensor]:
        """For each picture, the given `Sensor`, or else what the method and the opening found."""
        if self.options.calibration:
            return [self.options.calibration] * len(findings)
        if not learned:
            return [Sensor(findings=findings[0], instrument=self._instrument)] * len(findings)
        pairs = zip(learned, findings, strict=True)
        return [replace(one, findings=found, instrument=self._instrument) for one, found in pairs]


def _sees_black_as_zero(matrix: Any, options: Options) -> bool:
    if options.pixels is not None:
        return options.pixels == "unit"
    is_camera = is_identity(matrix) or options.psf is not None or options.patterns is not None
    return is_camera or options.link_name in LINKS_OF_LIGHT
