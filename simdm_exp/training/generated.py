"""Generated training pictures: what instruments look at, and photographs do not show."""

import math
from functools import lru_cache
from pathlib import Path
from string import ascii_letters, ascii_uppercase, digits

import matplotlib
import numpy as np
import torch
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFilter, ImageFont
from torch import Tensor

from simdm_exp.data.images import to_bytes, to_signed

Colour = tuple[int, ...]

# The benchmark's text is set in other families, so keep to these.
FONTS = ("Sans", "Sans-Bold", "Sans-Oblique", "SansMono", "SansMono-Bold", "Serif", "Serif-Bold")
CHARACTERS = ascii_letters + ascii_uppercase + 2 * digits + 8 * " " + ".,-+"


class Canvas:
    """A square to draw on. Lengths are in its own pixels, which may be finer than the result's."""

    def __init__(self, side: int, scene: float, random: Generator) -> None:
        self.side, self.scene, self.random = side, scene, random  # scene: the whole picture's side
        ground = random.choice(["black", "white", "any"], p=[0.8, 0.08, 0.12])
        self.ground = {"black": (0, 0, 0), "white": (255, 255, 255)}.get(ground) or self.colour()
        self.picture = Image.new("RGB", (side, side), self.ground)
        self.pen = ImageDraw.Draw(self.picture)

    def colour(self) -> Colour:
        tint = self.random.normal(0, self.random.choice([10, 70]), 3)
        return tuple((self.random.uniform(0, 270) + tint).clip(0, 255).astype(int).tolist())

    def ink(self) -> Colour:
        """Often the opposite of the ground, as on a mask or a printed page."""
        return tuple(255 - v for v in self.ground) if self.random.random() < 0.5 else self.colour()

    def between(self, low: float, high: float) -> float:
        return math.exp(self.random.uniform(math.log(low), math.log(high)))

    def point(self) -> np.ndarray:
        return self.random.uniform(0, self.side, 2)

    def outline(self, centre: np.ndarray, radius: float, corners: int = 48) -> np.ndarray:
        """(corners, 2) points on an ellipse, which is sometimes dented or upright."""
        angles = (np.arange(corners) + 0.5) * (2 * math.pi / corners)
        turn, phase, dent, squash = self.random.random(4)
        radii = radius * (1 + max(dent - 0.7, 0) * np.sin(3 * angles + 7 * phase))
        points = radii * (np.cos(angles) + 1j * min(0.2 + squash, 1) * np.sin(angles))
        points *= np.exp(1j * math.pi * (2 * turn if turn < 0.6 else (turn > 0.8) / 2))
        return centre + np.stack([points.real, points.imag], axis=1)

    def fill(self, outline: np.ndarray, colour: Colour) -> None:
        self.pen.polygon(outline.ravel().tolist(), colour)

    def corners(self) -> int:
        return int(self.random.choice([3, 4, 4, 6, 48, 48, 48]))


def dead_leaves(canvas: Canvas) -> None:
    """Shapes of all sizes that hide one another (Lee, Mumford and Huang, 2001)."""
    smallest = canvas.side * canvas.between(0.04, 0.2)
    for _ in range(canvas.random.integers(10, 50)):
        radius = min(smallest / math.sqrt(1 - canvas.random.random()), canvas.side)
        canvas.fill(canvas.outline(canvas.point(), radius, canvas.corners()), canvas.colour())


def shapes(canvas: Canvas) -> None:
    """A few solids, wires, bar targets and groups of beads."""
    random, ink = canvas.random, canvas.ink()
    for _ in range(random.integers(1, 7)):
        ink = ink if random.random() < 0.5 else canvas.ink()
        centre, radius = canvas.point(), canvas.side * canvas.between(0.06, 0.5)
        outline, width = canvas.outline(centre, radius, canvas.corners()), canvas.between(1, 9)
        match random.integers(6):
            case 0:
                canvas.pen.line(outline.ravel().tolist(), ink, round(width), joint="curve")
            case 1:
                bar = np.array([[0, 0], [width, 0], [width, radius], [0, radius]])
                axes = random.permutation(2)
                for index in range(random.integers(2, 7)):
                    canvas.fill(centre + np.add(bar, [2 * index * width, 0])[:, axes], ink)
            case 2:
                for _ in range(random.integers(1, 12)):
                    canvas.pen.circle(canvas.point().tolist(), width * random.uniform(0.6, 1), ink)
            case _:
                canvas.fill(outline, ink)


def phantom(canvas: Canvas) -> None:
    """A body, often with a wall, and inclusions of high and low contrast."""
    random, radius = canvas.random, canvas.scene * canvas.random.uniform(0.3, 0.55)
    centre = canvas.side / 2 + random.normal(
        0, 0.04 * canvas.side + (canvas.scene - canvas.side) / 4, 2
    )
    body, tissue = (
        canvas.outline(centre, radius),
        np.array(canvas.colour()) * random.uniform(0.3, 1),
    )
    canvas.fill(body, canvas.ink())
    inside = centre + (body - centre) * min(random.uniform(0.8, 1.1), 1)
    canvas.fill(inside, tuple(tissue.astype(int).tolist()))
    for _ in range(random.integers(2, 14)):
        place = centre + (inside[random.integers(len(inside))] - centre) * random.uniform(0, 0.7)
        shade = (tissue + random.normal(0, random.choice([25, 110]))).clip(0, 255).astype(int)
        outline = canvas.outline(place, radius * canvas.between(0.04, 0.45), canvas.corners())
        canvas.fill(outline, tuple(shade.tolist()))


@lru_cache(maxsize=128)
def _font(name: str, size: int) -> ImageFont.FreeTypeFont:
    file = Path(matplotlib.get_data_path(), f"fonts/ttf/DejaVu{name}.ttf")
    return ImageFont.truetype(file, size, layout_engine=ImageFont.Layout.BASIC)


def text(canvas: Canvas) -> None:
    """From one large character to lines of small print."""
    random, ink = canvas.random, canvas.ink()
    size = round(canvas.side * canvas.between(0.14, 0.95))
    font = _font(str(random.choice(FONTS)), size)
    left, top = random.uniform(-0.15, 0.3, 2) * canvas.side
    for line in range(random.integers(1, canvas.side // size + 2)):
        count = random.integers(canvas.side // size, 2 * canvas.side // size + 1)
        words = "".join(CHARACTERS[i] for i in random.integers(len(CHARACTERS), size=count))
        canvas.pen.text((left, top + (1.15 * line - 0.2) * size), words, ink, font)
    if random.random() < 0.25:
        canvas.picture = canvas.picture.rotate(
            random.uniform(0, 360), Image.Resampling.BILINEAR, fillcolor=canvas.ground
        )


PAINTERS = (dead_leaves, shapes, shapes, phantom, phantom, text, text, text)


def generate(scale: int, crop: int) -> Tensor:
    """A (3, crop, crop) window in [-1, 1] of a scene `scale` pixels wide. Torch seeds it."""
    random = np.random.default_rng(int(torch.randint(2**62, ())))
    fineness = int(random.choice([1, 2, 3, 3]))  # 1 leaves edges jagged, as simulations do
    canvas = Canvas(fineness * crop, fineness * max(scale, crop), random)
    PAINTERS[random.integers(len(PAINTERS))](canvas)
    picture = canvas.picture.reduce(fineness)
    if random.random() < 0.25:
        picture = picture.filter(ImageFilter.GaussianBlur(canvas.between(0.4, 1.6)))
    light = to_signed(to_bytes(picture)) + 1
    if random.random() < 0.35:  # uneven illumination, or a textured surface
        cells = int(canvas.between(2, crop / 3))
        field = Image.fromarray(random.standard_normal((cells, cells), np.float32))
        smooth = to_bytes(field.resize((crop, crop), Image.Resampling.BICUBIC))
        light = light * (smooth * random.uniform(0.1, 0.6) / cells - 0.1).exp()
    return light.clamp(max=2) - 1
