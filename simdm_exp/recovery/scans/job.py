"""A CT scan as a job: one piece for each slice."""

import logging
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from simdm_exp import hardware
from simdm_exp.data.scans.layouts import is_scan_file
from simdm_exp.errors import UserError
from simdm_exp.files import sha256, user_path
from simdm_exp.methods._sensor import Sensor
from simdm_exp.recovery._calibration import require_same, scan_instrument, with_calibration_read
from simdm_exp.recovery._log_relay import captured_logs
from simdm_exp.recovery._observation import Observation, as_tensor
from simdm_exp.recovery._selection import selected
from simdm_exp.recovery.job import Job
from simdm_exp.recovery.options import Options
from simdm_exp.recovery.result import UNTRUSTED, Recovery
from simdm_exp.recovery.scan_options import ScanOptions
from simdm_exp.recovery.scans.geometry import pixel_length
from simdm_exp.recovery.scans.shadow import Shadow
from simdm_exp.recovery.scans.sinograms import Sinograms, binned
from simdm_exp.recovery.scans.source import open_recording
from simdm_exp.recovery.scans.survey import Survey
from simdm_exp.recovery.task import Task
from simdm_exp.sensing.instruments.ct.projector import Projector, bytes_needed

log = logging.getLogger(__name__)

OTHER_INSTRUMENTS = ("psf", "patterns", "masks")
UNLIT = "This row has hardly a reading: its flat is at or below the dark, or its counts are."
CONSTANT = "This row's readings are constant, so it is left empty."
AIR = "This row shows no sample, only noise."
LEAST_PRESENT = 0.1


def is_scan(matrix: Any, y: Any, options: Options) -> bool:
    """Whether the options describe a scan, or y is a scan's file and there is no other A."""
    given = {"matrix": matrix} | {name: getattr(options, name) for name in OTHER_INSTRUMENTS}
    other = next((name for name, value in given.items() if value is not None), None)
    fields = ScanOptions.model_fields.items()
    own = [name for name, field in fields if str(getattr(options, name)) != str(field.default)]
    if other and own:
        raise UserError(f"{own[0]}= is for a CT scan, which takes no {other}=. Leave one out.")
    return bool(own) or (not other and isinstance(y, str | Path) and is_scan_file(user_path(y)))


class Scan(Job):
    """One slice is solved first. The others take their link and their white from it."""

    noun, nouns, remedy = "slice", "slices", "Use bin= or views=."

    def __init__(self, y: Any, options: Options) -> None:
        self.y, self.options = y, (options := with_calibration_read(options))
        self.device = hardware.choose_device(options.device)
        recording = open_recording(y, options)
        self.rows = selected(options.slices, recording.projections.size("row"), "slices")
        views = selected(options.views, recording.projections.size("frame"), "views")
        self.sinograms = Sinograms(recording, views, options)
        self.survey = Survey.of(self.sinograms, self.rows, options)
        self.beam, length = self.survey.beam.binned(options.bin), pixel_length(recording, options)
        self.reference = self.rows.tolist().index(self.survey.reference)
        self._instrument = scan_instrument(self.beam.cells, options)
        if options.calibration:
            require_same(options.calibration, self._instrument, options.check)
        self.pixel = length or 1.0
        self.unit = "per " + (recording.length_unit or "unit of length" if length else "pixel")
        needed = bytes_needed(self.beam, self.survey.field.side)
        hardware.require_memory(needed, self.device, "This scan's projector", self.remedy)
        log.info(
            "%d %s of %dx%d from %d %s views. Values are attenuation %s.",
            len(self.rows),
            self.noun if len(self.rows) == 1 else self.nouns,
            *[self.survey.field.shown] * 2,
            len(views),
            "parallel" if self.beam.source is None else "fan-beam",
            self.unit,
        )

    @property
    def pictures(self) -> int:
        return len(self.rows)

    def indirect_inputs(self) -> list[str]:
        """Digests of what links and patterns lead to, which the named files do not show."""
        recording, given = self.sinograms.recording, (self.y, self.options.flat, self.options.dark)
        named = {user_path(path).resolve() for path in given if isinstance(path, str | Path)}
        stacks = filter(None, (recording.projections, recording.flats, recording.darks))
        files = dict.fromkeys(file.resolve() for stack in stacks for file in stack.stored.files)
        others = (file for file in files if not named & {file, file.parent})
        return [*map(sha256, others), str([self.pixel, *self.beam.angles.tolist()])]

    @cached_property
    def projector(self) -> Projector:
        return Projector(self.beam, self.survey.field.side, self.device)

    def typical(self) -> Job:
        return self._task.for_piece(self._task.observation, self.options.calibration)

    def calibrate(self) -> Sensor:
        return self.shared

    def solve(self, piece: int) -> Recovery:
        if piece == self.reference:
            return self._reference_slice
        row = int(self.rows[piece])
        return self._shown(self._solved(row, self.shared), row, self.shared)

    @cached_property
    def _task(self) -> Task:
        """What the slices have in common, which is settled on the reference's readings."""
        law, y = self.survey.law, self._sinogram(self.survey.reference)
        y = np.ones_like(y) + np.arange(y.shape[1]) if _lack(y) else y  # or it would be refused
        given = dict(self.options) | {"link": law.link, "pixels": "unit", "calibration": None}
        given |= {} if law.own else {"increasing": not law.response}
        with captured_logs():
            return Task(self._observation(y), None, None, given)

    @cached_property
    def _reference_slice(self) -> Recovery:
        solved = self._solved(self.survey.reference, self.options.calibration)
        learned = (solved.calibration[0] or Sensor()).link_alone()
        white = float(self._cropped(solved.values).max()) * self.survey.headroom
        findings = {**learned.findings, "white": white}
        sensor = replace(learned, findings=findings, instrument=self._instrument)
        return self._shown(solved, self.survey.reference, sensor)

    def _cropped(self, slices: np.ndarray) -> np.ndarray:
        shown = slice(self.survey.field.margin, -self.survey.field.margin or None)
        return slices[..., shown, shown]

    def _shown(self, solved: Recovery, row: int, sensor: Sensor) -> Recovery:
        values, white = self._cropped(solved.values).astype(np.float32), sensor.findings["white"]
        found = {"axis": self.survey.beam.centre, "slice": row, "unit": self.unit}
        return replace(
            solved,
            images=(values / (white if white > 0 else 1)).clip(0, 1),
            values=values,
            plain=self._cropped(solved.plain),
            sensor=np.array([solved.sensor[0] | found | dict(sensor.findings)]),
            calibration=np.array([sensor]),
        )

    def _sinogram(self, row: int) -> np.ndarray:
        return binned(self.sinograms.at(row, self.rows[self.rows > row]), self.options.bin)

    def _observation(self, y: np.ndarray) -> Observation:
        side, readings = self.survey.field.side, as_tensor(y).view(1, -1)
        opened = Observation(self.projector, (1, side, side), readings, 0.0, "a CT scan")
        return replace(opened, frame=y.shape, unit=self.pixel, response=self.survey.law.response)

    def _solved(self, row: int, sensor: Sensor | None) -> Recovery:
        sinogram, law = self._sinogram(row), self.survey.law
        if not (note := _lack(y := law.for_solver(sinogram))):
            recovery = self._task.reconstruct(self._observation(y), sensor)
            in_air = recovery.verdict[0] == UNTRUSTED and Shadow.of(law.cleaned(sinogram)).empty
            return replace(recovery, notes=np.array([AIR])) if in_air else recovery
        empty = np.zeros((1, 1, *[self.survey.field.side] * 2), np.float32)
        unknown, said = np.full((1, *y.shape), np.nan, np.float32), np.array([note])
        z, y = unknown.reshape(1, -1), y.reshape(1, -1)
        return Recovery(empty, np.array([90.0]), z, y, notes=said, residual=unknown)


def _lack(y: np.ndarray) -> str:
    """Why no slice can come of these readings, if none can."""
    present = y[np.isfinite(y)]
    if len(present) < LEAST_PRESENT * y.size:
        return UNLIT
    return "" if np.ptp(present) else CONSTANT
