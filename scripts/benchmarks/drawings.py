"""Grey phantoms and text on black. They share no code and no font with the training pictures."""

from itertools import product

import numpy as np
import torch
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from torch import Tensor

from simdm_exp.errors import UserError, install_advice

WORDS = ("Lens", "f/2.8", "633 nm", "Single\npixel", "X-ray\n80 kV", "one bit\nper shot\nis enough")
FAMILIES = ("STIXGeneral", "cmss10", "cmtt10")


def phantoms(side: int) -> Tensor:
    """(4, 1, side, side) in [-1, 1]: Shepp and Logan's head, a horse, rods and a Siemens star."""
    try:
        from skimage import data, transform
    except ImportError as error:
        raise UserError(f"The phantoms need scikit-image. {install_advice('dev')}") from error
    axis = np.linspace(-1, 1, 4 * side)
    z = axis + 1j * axis[:, None]
    star = (np.sin(12 * np.angle(z)) > 0) & (abs(z) < 0.85)
    rods = 0.25 * (abs(z) < 0.9)
    for sector, ring in product(range(6), range(3)):
        centre = (0.27 + 0.24 * ring) * np.exp(1j * np.pi * sector / 3)
        rods[abs(z - centre) < 0.035 + 0.013 * sector] = 1 - 0.25 * ring
    sources = (data.shepp_logan_phantom(), ~data.horse(), rods, star)
    return _signed([transform.resize(source.astype(float), (side, side)) for source in sources])


def lettering(side: int) -> Tensor:
    """(6, 1, side, side) in [-1, 1]."""
    pictures = []
    for index, words in enumerate(WORDS):
        figure = Figure((1, 1), dpi=side, facecolor="black")
        points = 120 / max(map(len, words.splitlines()))
        style = {"family": FAMILIES[index % len(FAMILIES)], "size": min(points, 28)}
        figure.text(0.5, 0.5, words, style, color="white", ha="center", va="center")
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        pictures.append(np.asarray(canvas.buffer_rgba())[..., 0] / 255)
    return _signed(pictures)


def _signed(pictures: list[np.ndarray]) -> Tensor:
    return torch.from_numpy(np.stack(pictures)).float()[:, None] * 2 - 1
