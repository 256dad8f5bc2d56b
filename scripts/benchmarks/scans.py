"""CT: a real scan from few views beside the usual methods, long volumes, and the projector."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import h5py
import numpy as np
import torch
from scipy.ndimage import map_coordinates
from skimage.transform import iradon, iradon_sart, radon

from benchmarks.ellipses import line_integrals, picture, random_ellipses
from benchmarks.sensors import correlation
from benchmarks.tools import CPU, Inputs, in_new_process, peak_gigabytes, seconds, timed
from simdm_exp.methods.baselines.tv import TotalVariation
from simdm_exp.recovery.api import recover_in_batches, recover_with_diagnostics
from simdm_exp.sensing.instruments.ct.beam import Beam
from simdm_exp.sensing.instruments.ct.projector import Projector

EVERY = 9
SART_SWEEPS, TV_STEPS = 30, 150
TV_WEIGHTS = (0.02, 0.05, 0.1, 0.2, 0.5)


def tooth_from_few_views(inputs: Inputs, side: int = 1) -> str:
    """Each peer has our axis, and the number of sweeps or the weight that scores best."""
    if inputs.instruments is None:
        return "tooth_from_few_views: skipped, since it needs --instruments."
    file = inputs.instruments / "tooth/tooth.h5"
    solve = partial(recover_with_diagnostics, y=file, slices=0, views=f"::{EVERY}", bin=side)
    ours, duration = timed(solve)
    sinogram, degrees = _tooth(file, side)
    beam = Beam(np.radians(degrees), 640, ours.sensor[0]["axis"]).binned(side)
    centred, n = _centred(sinogram, beam), beam.cells
    reference = _regridded(iradon(centred, degrees), n)
    few, chosen = centred[:, ::EVERY], degrees[::EVERY]
    projector = Projector(Beam(beam.angles[::EVERY], n, beam.centre), n, CPU)
    candidates = {
        "FBP": [_regridded(iradon(few, chosen), n)],
        "SART": [_regridded(x, n) for x in _sart(few, chosen)],
        "TV": [total_variation(projector, sinogram[::EVERY], w) for w in TV_WEIGHTS],
        "ours": [ours.values[0, 0]],
    }
    field = np.hypot(*np.indices((n, n)) - (n - 1) / 2) < min(beam.centre, n - 1 - beam.centre)
    sample = reference > 0.3 * np.quantile(reference, 0.99)
    lines = [f"tooth at {n} cells from {len(chosen)} views, against FBP of {len(degrees)}"]
    for name, pictures in candidates.items():
        errors = [np.linalg.norm((x - reference)[field]) for x in pictures]
        best = pictures[index := int(np.argmin(errors))]
        setting = {"SART": f", {index + 1} sweeps", "TV": f", weight {TV_WEIGHTS[index % 5]}"}
        lines.append(
            f"  {name}{setting.get(name, '')}: r {correlation(best[field], reference[field]):.4f}, "
            f"error {errors[index] / np.linalg.norm(reference[field]):.3f}, "
            f"attenuation {best[sample].mean() / reference[sample].mean():.3f} of the reference's"
        )
    return "\n".join([*lines, f"  ours took {duration:.0f} s: {ours.verdict[0]}, {ours.sensor[0]}"])


def _tooth(file: Path, side: int) -> tuple[np.ndarray, np.ndarray]:
    with h5py.File(file) as content:
        data, flat, dark = (content[f"exchange/data{k}"][:, 0] for k in ("", "_white", "_dark"))
        light = (data - dark.mean(0)) / (flat.mean(0) - dark.mean(0))
        light = light.reshape(len(light), -1, side).mean(2, dtype=float)
        return -np.log(light), content["exchange/theta"][()]


def _centred(sinogram: np.ndarray, beam: Beam) -> np.ndarray:
    """(cells, views) as scikit-image takes it: an odd number of cells about the axis."""
    half = beam.cells // 2
    places = [np.arange(-half, half + 1) + beam.centre]
    return np.stack([map_coordinates(view, places) for view in sinogram], axis=1)


def _regridded(x: np.ndarray, side: int) -> np.ndarray:
    """From its pixels, one of which lies on the axis, to ours."""
    return map_coordinates(x, np.indices((side, side)) + (len(x) - side) / 2)


def _sart(sinogram: np.ndarray, degrees: np.ndarray) -> Iterator[np.ndarray]:
    x = None
    for _ in range(SART_SWEEPS):
        x = iradon_sart(sinogram, degrees, x, clip=(0, np.inf), relaxation=0.8)
        yield x.copy()


def total_variation(projector: Projector, sinogram: np.ndarray, weight: float) -> np.ndarray:
    """The x >= 0 that minimises |A x - y|^2 / 2 + weight TV(x)."""
    shape, y = (1, projector.side, projector.side), torch.tensor(sinogram).flatten()
    method = TotalVariation(weight=weight, steps=TV_STEPS)
    return method.from_linear(projector, shape, y, 1.0, black=0)[0].numpy()


def long_scan(inputs: Inputs, counts: tuple[int, int] = (20, 200)) -> str:
    with TemporaryDirectory() as folder:
        results = []
        for count in counts:
            write_scan(file := Path(folder) / f"{count}.h5", count, 64, 24)
            results.append(in_new_process(_volume, file))
    (short, little), (long, much) = results
    return (
        f"{counts[0]} slices of 64x64 take {short:.0f} s and {little:.3f} GB; {counts[1]} take "
        f"{long / short:.1f} times as long, and {much:.3f} GB"
    )


def _volume(file: Path) -> tuple[float, float]:
    return seconds(lambda: sum(1 for _ in recover_in_batches(y=file))), peak_gigabytes()


def write_scan(file: Path, slices: int, cells: int, views: int) -> None:
    """Counts in Data Exchange's layout."""
    degrees, random = np.arange(views) * 180 / views, np.random.default_rng(0)
    beam = Beam(np.radians(degrees), cells, cells / 2 + 0.7)
    kinds = [line_integrals(random_ellipses(0.42 * cells, seed), beam) for seed in range(5)]
    z = np.stack([kinds[row % 5] for row in range(slices)], axis=1) * 2 / cells
    with h5py.File(file, "w") as content:
        content["exchange/data"] = random.poisson(1e4 * np.exp(-z)).astype(np.uint16)
        content["exchange/data_white"] = random.poisson(1e4, (10, slices, cells)).astype(np.uint16)
        content["exchange/theta"] = degrees


def projector_against_radon(inputs: Inputs) -> str:
    beam, ellipses = Beam(np.radians(np.arange(180.0)), 641, 320), random_ellipses(280, 0)
    x, true = picture(ellipses, 641), line_integrals(ellipses, beam)
    projector, pixels = Projector(beam, 641, CPU), torch.tensor(x).float()[None]
    projections = {
        "ours": lambda: projector(pixels).view(true.shape).numpy(),
        "radon": lambda: radon(x, np.arange(180.0)).T,
    }
    lines = [
        f"{name}, 641 cells, 180 views: {1e3 * seconds(project, 3):.0f} ms, error "
        f"{np.linalg.norm(project() - true) / np.linalg.norm(true):.5f} against the closed form"
        for name, project in projections.items()
    ]
    return "\n".join([*lines, *(in_new_process(_largest, source) for source in (None, 6000))])


def _largest(source: float | None) -> str:
    angles = np.arange(1500) * np.pi / (750 if source else 1500)
    projector = Projector(Beam(angles, 2048, 1020.3, source), 2048, CPU)
    duration = seconds(lambda: projector.adjoint(projector(torch.ones(1, projector.n))))
    return (
        f"{'fan' if source else 'parallel'}, 2048 cells, 1500 views: {duration:.1f} s for A and "
        f"its transpose, {peak_gigabytes():.1f} GB"
    )
