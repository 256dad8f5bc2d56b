"""Published hardware data sets, each as the options of one recovery and a way to score it.

docs/results.md names their sources. The folder has one subfolder for each, with the authors' files.
"""

import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import scipy.io
import scipy.ndimage
import scipy.optimize
import scipy.sparse
from PIL import Image

from benchmarks.sensors import correlation, fitted_psnr
from simdm_exp.sensing.instruments.simulated import parallel_beam


class Recording(NamedTuple):
    matrix: Any
    y: Any  # an array, or a scan's file
    options: dict[str, Any]
    score: Callable[[np.ndarray], float]  # the Pearson correlation of pictures with the reference
    scored: Any = slice(None)  # the vectors whose pictures `score` takes


def haar(folder: Path) -> Recording:
    """The coarsest quarter of a 64x64 picture's Haar coefficients. The reference uses them all."""
    file = folder / "haar/Jaszczak_Haar_4_128x128.mat"
    coefficients = scipy.io.loadmat(file, variable_names=["W"])["W"][:64, :64].astype(float)
    atoms = np.zeros((64, 64, 64, 64))
    for scale in (32, 16, 8):
        width = 64 // scale
        shapes = np.array([np.ones(width), np.repeat([-1, 1], width // 2)]) / width**0.5
        lines = np.concatenate([np.kron(np.eye(scale), shape) for shape in shapes])
        atoms[: 2 * scale, : 2 * scale] = np.einsum("ia,jb->ijab", lines, lines)
    reference = np.tensordot(coefficients, atoms)
    matrix = scipy.sparse.csr_array(atoms[:32, :32].reshape(1024, -1))
    options = {"shape": (64, 64), "pixels": "unit"}
    return Recording(matrix, coefficients[:32, :32], options, lambda x: correlation(x, reference))


def bent_haar(folder: Path) -> Recording:
    straight = haar(folder)
    return straight._replace(y=np.exp(0.7 * (straight.y - straight.y.mean()) / straight.y.std()))


def ct(folder: Path) -> Recording:
    """Every third view of 60 degrees of fan-beam CT, with cells averaged in eights."""
    scan = scipy.io.loadmat(folder / "ct/htc2022_ta_sparse_example.mat", simplify_cells=True)
    geometry, sinogram = (scan["CtDataLimited"][key] for key in ("parameters", "sinogram"))
    y = sinogram[::3].reshape(-1, 70, 8).mean(2)
    points = (np.arange(256) - 127.5) * 2 * geometry["effectivePixelSizePost"]  # 4x4 in a pixel
    right, up = (grid.ravel() for grid in np.meshgrid(points, -points))
    pixel = np.arange(4096).reshape(64, 64).repeat(4, 0).repeat(4, 1).ravel()
    views = []
    for angle in np.radians(geometry["angles"][::3]):
        depth = geometry["distanceSourceOrigin"] - right * np.sin(angle) + up * np.cos(angle)
        magnification = geometry["distanceSourceDetector"] / depth
        across = (right * np.cos(angle) + up * np.sin(angle)) * magnification
        position = across / (8 * geometry["pixelSizePost"]) + 34.5
        # A point is a quarter of a pixel wide, and is shared where it straddles two cells.
        cell = np.floor(position).astype(int) + np.arange(2)[:, None]
        weight = np.clip(0.5 + 4 * (0.5 - np.abs(position - cell)), 0, 1) * magnification
        hit = (cell >= 0) & (cell < 70)
        places = (cell[hit], np.broadcast_to(pixel, cell.shape)[hit])
        views.append(scipy.sparse.csr_array((weight[hit], places), shape=(70, 4096)))
    segmented = Image.open(folder / "ct/htc2022_ta_full_recon_fbp_seg.png").convert("F")
    reference = np.array(segmented.resize((64, 64), Image.Resampling.BOX))
    options = {"shape": (64, 64), "pixels": "unit"}
    return Recording(
        scipy.sparse.vstack(views, "csr"), y, options, lambda x: correlation(x, reference)
    )


def mug(folder: Path, m: int = 768) -> Recording:
    """The first m random masks. The score is how well a picture predicts readings 2048 onwards."""
    y = scipy.io.loadmat(folder / "mug/Mug_64.mat")["y"][:, 0]
    masks = scipy.io.loadmat(folder / "mug/Phi_64.mat")["Phi"][: len(y)]
    unseen = masks[2048:].astype(float)
    # A grey picture would predict what follows the masks' sums, so that part does not count.
    trivial = np.linalg.qr(np.column_stack([np.ones(len(unseen)), unseen.sum(1)])).Q

    def score(picture: np.ndarray) -> float:
        both = np.column_stack([unseen @ picture.reshape(64, 64).ravel("F"), y[2048:]])
        return correlation(*(both - trivial @ (trivial.T @ both)).T)

    options = {"shape": (64, 64), "pixels": "unit", "column_major": True}
    return Recording(masks[:m], y[:m], options, score)


def one_bit_mug(folder: Path) -> Recording:
    whole = mug(folder, 2048)
    return whole._replace(y=np.sign(whole.y - np.median(whole.y)))


def blocks(folder: Path) -> Recording:
    """404 blocks of 33x33. The 64 that show the reference are registered to it before comparing."""

    def load(name: str, key: str) -> np.ndarray:
        return scipy.io.loadmat(folder / "blocks" / f"{name}.mat")[key]

    columns, rows = load("x_blk_ind", "x_blk_ind")[0] - 1, 24 - load("y_blk_ind", "y_blk_ind")[0]
    shown = (rows >= 9) & (rows < 17) & (columns >= 22) & (columns < 30)
    reference = np.array(Image.open(folder / "blocks/cameraman.tif"), float)

    def score(pictures: np.ndarray) -> float:
        grid = np.zeros((24, 36, 33, 33))
        grid[rows[shown], columns[shown]] = pictures.reshape(-1, 33, 33)
        return _registered(np.rot90(grid[9:17, 22:30].swapaxes(1, 2).reshape(264, 264)), reference)

    options = {"shape": (33, 33), "pixels": "unit", "column_major": True, "same_sensor": True}
    y = load("cameraman_cs_meas_0_10", "cs_meas_0_10")
    return Recording(load("phi_0_10_1089", "phi"), y, options, score, shown)


def tooth(folder: Path, every: int = 1) -> Recording:
    """Raw counts of the 448 cells about the axis, averaged in fours. The reference is all views."""
    from skimage.transform import iradon

    with h5py.File(folder / "tooth/tooth.h5") as file:
        counts, flat, dark = (
            file[f"exchange/data{name}"][:, 0, 72:520].reshape(-1, 112, 4).mean(2, float)
            for name in ("", "_white", "_dark")
        )
        degrees = file["exchange/theta"][:]
    absorbed = -np.log((counts - dark.mean(0)) / (flat.mean(0) - dark.mean(0)))
    # scikit-image turns about the middle of cell 56 and of pixel (56, 56), not about their edges.
    centred = scipy.ndimage.shift(absorbed, (0, 0.5), mode="nearest")
    reference = scipy.ndimage.shift(iradon(centred.T, degrees), (-0.5, -0.5), mode="nearest")
    matrix = parallel_beam(112, 112, 0, 112, np.radians(degrees[::every]))
    options = {"shape": (112, 112), "pixels": "unit", "increasing": False}
    return Recording(matrix, counts[::every].ravel(), options, lambda x: correlation(x, reference))


def laser(folder: Path) -> Recording:
    """The coarsest quarter of 32x32 Hadamard patterns. The reference uses them all."""
    stored = scipy.io.loadmat(folder / "laser/Car_boat_roi_1_data.mat")
    matrix, y = stored["vecs"].astype(float), stored["data"][0].astype(float)
    patterns, reference = matrix.reshape(-1, 32, 32), matrix.T @ y
    down, across = ((np.diff(line) != 0).sum(1) for line in (patterns[:, :, 0], patterns[:, 0, :]))
    coarse = np.maximum(down, across) < 16
    options = {"shape": (32, 32), "pixels": "unit"}
    return Recording(matrix[coarse], y[coarse], options, lambda x: correlation(x, reference))


def hand(folder: Path, capture: str = "dim") -> Recording:
    """A tablet's light sensor under all 32x32 Walsh patterns. The other capture is "coarse"."""
    stored = np.load(folder / "hand/hand.npz")
    options, reference = {"shape": (32, 32), "pixels": "unit"}, stored["reference"]
    return Recording(
        stored["A"], stored[f"y_{capture}"], options, lambda x: correlation(x, reference)
    )


def neutron(folder: Path) -> Recording:
    """Every 15th view of a neutron scan without flats. The reference is from the other views."""
    reference = np.load(folder / "neutron/reference.npy")

    def score(slices: np.ndarray) -> float:
        return correlation(near_the_axis(slices), near_the_axis(reference))

    options = {"angles": "0:360.786", "views": "::15", "bin": 2}
    return Recording(None, folder / "neutron/sinogram.tif", options, score)


def near_the_axis(slices: np.ndarray, radius: int = 80) -> np.ndarray:
    side = slices.shape[-1]
    down, across = np.indices((side, side)) - (side - 1) / 2
    return slices.reshape(side, side)[np.hypot(down, across) < radius]


def galaxies(folder: Path) -> Recording:
    """A field of galaxies from the ground, with its PSF. The reference is Hubble's picture."""
    stored, inner = np.load(folder / "galaxies/field.npz"), (..., slice(4, 46), slice(4, 46))
    options, reference = {"psf": stored["psf"]}, stored["reference"][inner]
    return Recording(None, stored["y"], options, lambda x: correlation(x[inner], reference))


def stretched(folder: Path) -> Recording:
    """Half of a SPAD array's photons, stretched to 0..255. The reference is the other half."""
    stored = np.load(folder / "stretched/half.npz")
    return Recording("identity", stored["y"], {}, lambda x: correlation(x, stored["reference"]))


def discs(folder: Path) -> Recording:
    """A diffuser camera in colour. The reference is its owners' reconstruction."""
    y, psf = (np.array(Image.open(folder / f"discs/{name}.png")) for name in ("circles", "psf"))
    owners = np.array(Image.open(folder / "discs/recon.png"), float)
    reference = owners.reshape(96, 5, 128, 5).mean((1, 3))
    return Recording(None, y, {"psf": psf, "bin": 5}, lambda x: correlation(x.mean(-3), reference))


def shake(folder: Path, photograph: int, kernel: int, as_stored: bool = False) -> Recording:
    """Camera shake. Its kernels are stored turned by 180 degrees. The score is a PSNR."""
    stored = scipy.io.loadmat(folder / f"shake/im{photograph:02d}_ker{kernel:02d}.mat")
    psf = stored["f"] if as_stored else stored["f"][::-1, ::-1].copy()
    return Recording(None, stored["y"], {"psf": psf}, lambda x: _shifted_psnr(x, stored["x"]))


def _shifted_psnr(picture: np.ndarray, truth: np.ndarray, border: int = 12) -> float:
    """After the best shift, of up to six pixels in quarters, and the best gain and offset."""
    inner = (slice(border, -border),) * 2

    def psnr(shift: np.ndarray) -> float:
        moved = scipy.ndimage.shift(picture.reshape(truth.shape), shift, order=1)
        return fitted_psnr(moved[inner], truth[inner])

    best = np.zeros(2)
    for size, reach in ((2, 3), (1, 1), (0.25, 3)):
        steps = size * np.array([*itertools.product(range(-reach, reach + 1), repeat=2)])
        best = max((best + steps).clip(-6, 6), key=psnr)
    return psnr(best)


def _registered(picture: np.ndarray, reference: np.ndarray) -> float:
    """The best correlation over a shift and a scale on each axis, on all of the reference."""

    def misfit(move: np.ndarray) -> float:
        scales = 1 + move[2:] / 128
        offset = 131.5 + move[:2] - 127.5 * scales
        moved = scipy.ndimage.affine_transform(
            picture, np.diag(scales), offset, reference.shape, order=1, mode="nearest"
        )
        return -correlation(moved, reference)

    starts = (np.array([*shift, 0, 0], float) for shift in itertools.product((-4, 0, 4), repeat=2))
    options = {"xtol": 0.05, "ftol": 1e-4}
    return -scipy.optimize.minimize(
        misfit, min(starts, key=misfit), method="Powell", options=options
    ).fun
