"""One recovery of a photograph, from those of its tiles."""

from collections import Counter, defaultdict
from statistics import median
from typing import Any, NamedTuple

import numpy as np
import scipy
import torch
from torch import Tensor

from simdm_exp.data.images import to_unit
from simdm_exp.methods._tiles import Tile
from simdm_exp.methods.ours.pnp import tone
from simdm_exp.methods.response import Response
from simdm_exp.recovery import gaps, tones
from simdm_exp.recovery.result import Recovery
from simdm_exp.recovery.solving import CONSTANT
from simdm_exp.recovery.task import Task

BYTES_PER_VALUE = 100  # of the whole frame, while it is joined and written
NOTEWORTHY, MOST_NOTES = 0.1, 2  # the share of the picture's detail that a note must be about
UNSEEN = 1e-3  # of a pixel's light: above the rounding of an FFT


class _Judged(NamedTuple):
    tile: Tile
    cosine: float  # to the truth, about mid-grey
    detail_cosine: float
    note: str
    sensor: dict[str, Any]


class Mosaic:
    """Pictures are blended. What belongs to a reading is taken from the tile that weighs most."""

    def __init__(
        self, whole: Task, psf: Tensor, y: Tensor, straight: Tensor, response: Response | None
    ) -> None:
        """`y` is the frame as it was read, and `straight` the same through the inverse link."""
        self._whole, self._psf, self._y, self._response = whole, psf, y, response
        self._straight = straight.float().numpy()
        self._values, self._plain = np.zeros((2, *y.shape), np.float32)
        self._z = np.full(y.shape, np.nan, np.float32)
        self._held_out = np.zeros(y.shape, bool)
        self._heaviest = np.zeros(y.shape[1:], np.float32)
        self._judged: list[_Judged] = []

    def add(self, tile: Tile, part: Recovery) -> None:
        window, weights, values = tile.window, tile.weights, part.values[0]
        self._values[window] += weights * values
        self._plain[window] += weights * _in_units_of(values, part.plain[0], part.plain[0])
        z, link, held_out = (
            each[0].reshape(values.shape) for each in (part.z, part.link, part.held_out)
        )
        straight, own = self._straight[window], weights > self._heaviest[window[1:]]
        np.copyto(self._z[window], _in_units_of(straight, link, z), where=own)
        np.copyto(self._held_out[window], held_out, where=own)
        np.copyto(self._heaviest[window[1:]], weights, where=own)
        cosine, detail = np.cos(np.radians([part.angle_error[0], part.detail_error[0]]))
        self._judged.append(_Judged(tile, cosine, detail, str(part.notes[0]), part.sensor[0]))

    def finished(self) -> Recovery:
        white = self._whole.observation.white or np.nan
        clipped = (self._y - (self._whole.observation.dark or 0) == white).numpy()
        if clipped.any():
            self._whiten(clipped)
        images, plain = self._shown()
        angle, detail, shares = self._angles(images)
        findings = self._whole.observation.findings
        notes = [*(found.sentence for found in findings.values()), *self._notes(shares)]
        if gaps.is_constant(y := self._y.reshape(1, -1)):
            angle, detail, notes = 90, 90, [gaps.BLANK if gaps.is_blank(y) else CONSTANT]
        sensor = _pooled([judged.sensor for judged in self._judged])
        sensor |= {name: found.value for name, found in findings.items()}
        residuals = self._straight - self._z
        np.maximum(residuals, 0, out=residuals, where=clipped)  # more light is no residual there
        known = self._z[np.isfinite(self._z)]
        size, spread = (np.sqrt(np.mean(known**2)), known.std()) if known.any() else (1, 1)
        return Recovery(
            images[None],
            np.array([angle], float),
            self._z.reshape(1, -1) / size,
            y.numpy(),
            detail_error=np.array([detail], float),
            held_out=self._held_out.reshape(1, -1),
            link=self._straight.reshape(1, -1) / size,
            notes=np.array([" ".join(filter(None, notes))]),
            method=np.array([self._whole.method.title()]),
            sensor=np.array([sensor | {"tiles": len(self._judged)}]),
            values=self._values[None],
            plain=plain[None],
            residual=residuals[None] / (spread or 1),
        )

    def _whiten(self, clipped: np.ndarray) -> None:
        """A pixel that only clipped readings saw is at least white, which changes no fit.

        A tile that holds little else has nothing to tell it so.
        """
        top, left = self._psf.shape[1] // 2, self._psf.shape[2] // 2
        # Past the frame, readings are taken to clip where those at its edge do.
        plain = np.pad(~clipped, ((0, 0), (top, top), (left, left)), "edge").astype(np.float32)
        shares = (self._psf.abs() / self._psf.abs().sum((1, 2), keepdim=True)).float().numpy()
        seen = scipy.signal.oaconvolve(plain, shares[:, ::-1, ::-1], "valid", axes=(1, 2))
        hidden = seen[:, : clipped.shape[1], : clipped.shape[2]] < UNSEEN
        level = self._straight[clipped].min()
        np.maximum(self._values, level, out=self._values, where=hidden)

    def _shown(self) -> list[np.ndarray]:
        """The picture and the plain one, in the tones that an untiled picture would get."""
        observation, values = self._whole.observation, torch.from_numpy(self._values)
        both, light = (values, torch.from_numpy(self._plain)), self._y - (observation.dark or 0)
        if (white := observation.white or getattr(self._response, "white", None)) and (
            self._response or tones.keeps_its_tones(values[None], light.reshape(1, -1), white)
        ):
            return [tones.in_tones(x, white, self._response).numpy() for x in both]
        zero_is_known = observation.dark is not None or self._whole.sensor.response is not None
        centre, scale = tone.best_guess(
            values, self._whole.prior.offset, 0 if zero_is_known else np.inf
        )
        return [to_unit((x - centre) / scale).numpy() for x in both]

    def _angles(self, images: np.ndarray) -> tuple[float, float, np.ndarray]:
        """The cosine of the whole is the mean of its parts' cosines, weighted by their energy.

        So a flat sky, of which the readings can say little, hardly counts. Also each tile's share.
        """
        energies = []
        for tile, *_ in self._judged:
            part = images[tile.window]
            about = (part - 0.5, part - part.mean((1, 2), keepdims=True))
            energies.append([(tile.weights * x**2).sum(dtype=float) + 1e-30 for x in about])
        shares = np.divide(energies, np.sum(energies, 0))
        cosines = (shares * [judged[1:3] for judged in self._judged]).sum(0)
        angle, detail = np.degrees(np.arccos(cosines.clip(-1, 1)))
        return angle, detail, shares[:, 1]

    def _notes(self, shares: np.ndarray) -> list[str]:
        weight: Counter[str] = Counter()
        for judged, share in zip(self._judged, shares, strict=True):
            weight[judged.note] += share * bool(judged.note)
        counts, total = Counter(judged.note for judged in self._judged), len(shares)
        return [
            f"In {counts[note]} of {total} tiles: {note}"
            for note, share in weight.most_common(MOST_NOTES)
            if share >= NOTEWORTHY
        ]


def _in_units_of(target: np.ndarray, twin: np.ndarray, x: np.ndarray) -> np.ndarray:
    """x, by the gain and offset that give `twin` the mean and deviation of `target`.

    Where `twin` cannot tell them, as in a flat tile, it is `target` itself.
    """
    known = np.isfinite(twin) & np.isfinite(target)
    if not known.any() or not (deviation := twin[known].std()):
        return target
    return target[known].mean() + (x - twin[known].mean()) * target[known].std() / deviation


def _pooled(sensors: list[dict[str, Any]]) -> dict[str, Any]:
    """For each finding, its median or its commonest value among the tiles that have it."""
    found = defaultdict(list)
    for sensor in sensors:
        for name, value in sensor.items():
            found[name].append(value)
    return {
        name: median(values)
        if all(isinstance(value, float) for value in values)
        else max(values, key=values.count)
        for name, values in found.items()
    }
