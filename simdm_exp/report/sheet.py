"""Labelled sheets of pictures."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import matplotlib
from PIL import Image, ImageDraw, ImageFont

Cell = tuple[Image.Image | None, str]  # a picture, if there is one, and the note below it

SMALLEST_CELL, LARGEST_CELL = 160, 512
GAP, LINE = 6, 22
FONT = Path(matplotlib.get_data_path()) / "fonts/ttf/DejaVuSans.ttf"


def picture_sheet(columns: Mapping[str, Sequence[Cell]], captions: Sequence[str]) -> Image.Image:
    """One titled column per entry and one line per image, captioned under its first picture."""
    first = next(picture for cells in columns.values() for picture, _ in cells if picture)
    side = max(first.size)
    # Whole-number enlargement shows the pixels as they are.
    zoom = min(-(-SMALLEST_CELL // side), LARGEST_CELL / side)
    width, height = (max(1, round(extent * zoom)) for extent in first.size)
    pitch = max(width, SMALLEST_CELL) + GAP
    sheet = Image.new(
        "RGB", (GAP + pitch * len(columns), LINE + (height + LINE) * len(captions)), "white"
    )
    draw, font = ImageDraw.Draw(sheet), ImageFont.truetype(FONT, 13)
    resampling = Image.Resampling.NEAREST if zoom >= 1 else Image.Resampling.LANCZOS

    def write(text: str, left: int, top: int) -> None:
        text = " ".join(text.split())
        while font.getlength(text) > pitch - GAP:
            text = text[:-2] + "…"
        draw.text((left + (pitch - GAP) / 2, top + LINE / 2), text, "black", font, anchor="mm")

    for column, (title, cells) in enumerate(columns.items()):
        left = GAP + column * pitch
        write(title, left, 0)
        for line, (picture, note) in enumerate(cells):
            top = LINE + line * (height + LINE)
            if picture:
                inset = (pitch - GAP - width) // 2
                sheet.paste(picture.resize((width, height), resampling), (left + inset, top))
            write(note if column else captions[line], left, top + height)
    return sheet
