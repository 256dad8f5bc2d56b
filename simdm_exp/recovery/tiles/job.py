"""A photograph as a job: one piece for each tile."""

import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from simdm_exp import hardware
from simdm_exp.errors import UserError
from simdm_exp.methods._sensor import Sensor
from simdm_exp.methods._tiles import Tile, lay_out, smallest_side
from simdm_exp.methods.ours.sensor.kernel import Camera
from simdm_exp.methods.ours.sim_pnp import SimPnp
from simdm_exp.methods.response import Response
from simdm_exp.recovery import gaps
from simdm_exp.recovery._observation import Observation
from simdm_exp.recovery.from_psf import MOST_LIGHT
from simdm_exp.recovery.job import Job
from simdm_exp.recovery.result import Recovery
from simdm_exp.recovery.task import Task
from simdm_exp.recovery.tiles.mosaic import BYTES_PER_VALUE, Mosaic
from simdm_exp.sensing.instruments.convolution import Convolution
from simdm_exp.sensing.instruments.identity import Identity

log = logging.getLogger(__name__)

USUAL_SIDE = 512  # about the largest that keeps a process under 3 GB in colour


def in_tiles(whole: Task) -> Job:
    """`whole` itself, unless it is larger than a tile and can be cut."""
    asked = whole.options.tile
    if obstacle := _obstacle(whole):
        if asked:
            raise UserError(f"tile= {obstacle}. Leave it out.")
        return whole
    (_, *frame), (_, height, width) = _frame(whole), _kernel(whole).shape
    least = smallest_side((height, width))
    if max(frame) <= (side := asked or max(USUAL_SIDE, 2 * least)):
        return whole
    if side < least:
        raise UserError(
            f"tile={side} is too small for a kernel of {height}x{width}, since tiles overlap by "
            f"more than that. Use tile={least} or more."
        )
    return Photograph(whole, lay_out((frame[0], frame[1]), (height, width), side))


def _obstacle(whole: Task) -> str:
    observation = whole.observation
    if not isinstance(observation.source, Convolution | Identity):
        return "needs a blur or the identity"
    if not isinstance(whole.method, SimPnp):
        return f"is not for {whole.method.title()}"
    if observation.shown_shape != observation.frame:
        return "needs a picture of y's size"
    if _kernel(whole).sum((1, 2)).abs().min() < MOST_LIGHT * _kernel(whole).abs().sum((1, 2)).max():
        return "needs a kernel that passes each colour's mean, or tiles would differ in brightness"
    return ""


def _kernel(whole: Task) -> Tensor:
    source = whole.observation.source
    return source.psf if isinstance(source, Convolution) else torch.ones(1, 1, 1)


def _frame(whole: Task) -> tuple[int, int, int]:
    channels, height, width = whole.observation.frame or whole.observation.shape
    return channels, height, width


class Photograph(Job):
    """The kernel, the link and white are the whole frame's. Beyond a tile, the scene goes on."""

    noun, nouns, remedy = "tile", "tiles", "Lower tile=, or use bin=."

    def __init__(self, whole: Task, tiles: list[Tile]) -> None:
        self.whole, self.tiles = whole, tiles
        self._camera, observation = Camera(_kernel(whole), "open"), whole.observation
        self._frames = observation.y.view(-1, *_frame(whole))
        self._changes: dict[str, Any] = {"increasing": whole.sensor.sign > 0, "dark": None}
        needed = BYTES_PER_VALUE * observation.source.m
        hardware.require_memory(needed, torch.device("cpu"), "Joining the tiles", "Use bin=.")
        learns = "monotone" in (whole.options.link_name, vars(whole.method)["link"])
        if learns and not (whole.sensor.response or whole.options.calibration):
            spreads = [np.nanstd(self._readings(piece).numpy()) for piece in range(self.pieces)]
            self.reference = int(np.nanargmax(spreads))  # the tile with the most tones
        size = self._frames[0][tiles[0].window].shape
        log.info("Solving in %d overlapping tiles of %dx%d.", len(tiles), *size[1:])

    @property
    def pictures(self) -> int:
        return len(self._frames)

    @property
    def pieces(self) -> int:
        return self.pictures * len(self.tiles)

    def typical(self) -> Job:
        first = self._observation(self._readings(0))
        return self.whole.for_piece(first, Sensor(), link="auto", **self._changes)

    def solve(self, piece: int) -> Recovery:
        y = self._readings(piece)
        if piece != self.reference and gaps.is_constant(y.reshape(1, -1)):
            return self._flat(y)
        sensor, link = (None, "monotone") if piece == self.reference else (self._sensor, "auto")
        return self.whole.reconstruct(self._observation(y), sensor, link=link, **self._changes)

    def assembled(self, solved: Iterable[Recovery]) -> Iterator[Recovery]:
        pieces = iter(solved)
        for frame in self._frames:
            straight = self._straight(frame)
            mosaic = Mosaic(self.whole, self._camera.psf, frame, straight, self._response)
            for tile in self.tiles:
                mosaic.add(tile, next(pieces))
            whole = mosaic.finished()
            sensors = self.whole.calibrations([self._sensor], [*whole.sensor])
            yield replace(whole, calibration=np.array(sensors))

    def _readings(self, piece: int) -> Tensor:
        picture, tile = divmod(piece, len(self.tiles))
        return self._frames[picture][self.tiles[tile].window]

    def _straight(self, y: Tensor) -> Tensor:
        """A x, as far as each reading says."""
        light = self.whole.sensor.sign * self.whole.sensor.light(y)
        return self._response.inverse(light) if self._response else light

    @property
    def _response(self) -> Response | None:
        """The link of all tiles."""
        return self.whole.sensor.response if self.reference is None else self.shared.curve

    @property
    def _sensor(self) -> Sensor:
        """What all tiles are given. Unless a link was asked for or stored, it is straight."""
        learned = self.whole.options.calibration if self.reference is None else self.shared
        return (learned or Sensor()).link_alone()

    def _observation(self, y: Tensor) -> Observation:
        whole, frame = self.whole, (y.shape[0], y.shape[1], y.shape[2])
        top, left = self._camera.margin
        return replace(
            whole.observation,
            source=self._camera.operator(frame, whole.device)
            if isinstance(whole.observation.source, Convolution)
            else Identity(y.numel(), whole.device),
            shape=(frame[0], frame[1] + 2 * top, frame[2] + 2 * left),
            y=self.whole.sensor.light(y).reshape(1, -1),
            dark=None if whole.observation.dark is None else 0.0,
            margin=(top, left),
            frame=frame,
            findings={},
            response=whole.sensor.named,
        )

    def _flat(self, y: Tensor) -> Recovery:
        """Even readings, clipped ones too, come of an even scene. Missing ones get the mean."""
        level = (self._frames if y.isnan().all() else y).nanmedian()
        even = self._straight(level) / self._camera.psf.sum((1, 2), keepdim=True)
        values = even.float().expand_as(y)[None].numpy()
        nothing = np.full((1, y.numel()), math.nan)
        return Recovery(values, np.zeros(1), nothing, nothing, held_out=np.isfinite(nothing))
