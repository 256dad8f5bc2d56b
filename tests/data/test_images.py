import shutil
import zipfile

import numpy as np
import pytest
import tifffile
import torch
from PIL import Image

from simdm_exp.data.folders import DEMO, folder
from simdm_exp.data.images import decode, fit
from simdm_exp.data.samples import list_images, unique_ids
from simdm_exp.errors import UserError

PICTURE = Image.open(DEMO / "coffee.png").resize((40, 24))
GREY, PALETTE = PICTURE.convert("L"), PICTURE.quantize(64)


def rotated(file):
    exif = Image.Exif()
    exif[0x0112] = 6
    PICTURE.transpose(Image.Transpose.ROTATE_90).save(file, exif=exif, quality=100, subsampling=0)


def deep(picture):
    return np.array(picture).astype(np.uint16) * 257


# file name: how to save it, what it shows, and the largest difference in grey levels
SAVED = {
    "a.PNG": (PICTURE.save, PICTURE, 0),
    "a.bmp": (PICTURE.save, PICTURE, 0),
    "a.TIF": (PICTURE.save, PICTURE, 0),
    "a.webp": (lambda file: PICTURE.save(file, lossless=True), PICTURE, 0),
    "rgba.png": (PICTURE.convert("RGBA").save, PICTURE, 0),
    "clear.png": (Image.new("RGBA", (40, 24)).save, Image.new("RGB", (40, 24), "white"), 0),
    "palette.png": (PALETTE.save, PALETTE, 0),
    "grey.png": (GREY.save, GREY, 0),
    "grey-alpha.png": (GREY.convert("LA").save, GREY, 0),
    "cmyk.tiff": (PICTURE.convert("CMYK").save, PICTURE, 0),
    "cmyk.JPEG": (lambda file: PICTURE.convert("CMYK").save(file, quality=100), PICTURE, 4),
    "grey16.png": (Image.fromarray(deep(GREY)).save, GREY, 0),
    "grey16.tif": (lambda file: tifffile.imwrite(file, deep(GREY), byteorder=">"), GREY, 0),
    "colour16.tif": (lambda file: tifffile.imwrite(file, deep(PICTURE)), PICTURE, 0),
    "float.tif": (Image.fromarray(np.array(GREY, np.float32) / 255).save, GREY, 0),
    "rotated.png": (rotated, PICTURE, 0),
    "rotated.tif": (rotated, PICTURE, 0),
    "rotated.jpg": (rotated, PICTURE, 4),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_picture_is_read_as_it_looks(tmp_path, name):
    save, shown, tolerance = SAVED[name]
    if name == "rotated.tif":
        turned = np.array(PICTURE.transpose(Image.Transpose.ROTATE_90))
        tifffile.imwrite(tmp_path / name, turned, extratags=[(274, "H", 1, 6)])
    else:
        save(tmp_path / name)
    (sample,) = list_images(tmp_path)
    assert np.abs(np.array(sample.open(), int) - np.array(shown.convert("RGB"))).max() <= tolerance


@pytest.mark.parametrize("size", [(1, 1), (500, 17), (33, 700), (64, 48)])
def test_any_size_fills_the_frame(size):
    assert fit(Image.new("RGB", size, "red"), 24, 32).getcolors() == [(24 * 32, (255, 0, 0))]


def test_the_centre_is_cropped_without_stretching():
    wide = np.random.default_rng(0).integers(0, 256, (16, 41, 3), np.uint8)
    assert np.array_equal(fit(Image.fromarray(wide), 16, 16), wide[:, 12:28])


def test_selection_ignores_strays_and_creation_order_and_ids_are_distinct(tmp_path):
    names = ["z.png", "b/a.png", "a.png", "A.jpg", "кот.png", "e\u0301.png", "b_a.png"]
    for name in [*names, ".hidden/x.png", "__MACOSX/y.png"]:
        (tmp_path / "set" / name).parent.mkdir(exist_ok=True, parents=True)
        PICTURE.save(tmp_path / "set" / name)
    for stray in (".DS_Store", "._z.png", "Thumbs.db", "notes.txt"):
        (tmp_path / "set" / stray).write_bytes(b"\0\5")
    (tmp_path / "set/b/loop").symlink_to(tmp_path / "set")
    samples = list_images(tmp_path / "set")
    assert unique_ids(samples) == ["A.jpg", "a.png", "b_a.png", "b_a", "z", "é", "кот"]


def test_a_zip_file_is_a_folder(tmp_path):
    archive = shutil.make_archive(tmp_path / "demo", "zip", DEMO)
    assert zipfile.is_zipfile(archive)
    for zipped, plain in zip(list_images(tmp_path / "demo.zip"), list_images(DEMO), strict=True):
        assert torch.equal(zipped.pixels((3, 16, 16)), plain.pixels((3, 16, 16)))


@pytest.mark.parametrize("kept", [0, 20, 5000])
def test_a_corrupt_image_is_named(tmp_path, kept):
    (tmp_path / "broken.png").write_bytes((DEMO / "coffee.png").read_bytes()[:kept])
    with pytest.raises(UserError, match=r"broken\.png"):
        decode(tmp_path / "broken.png")


LEVELS = np.array(GREY) / 255
COLOURS = np.array(PICTURE) / 255


def with_hot_pixel(values, hot):
    values = values.copy()
    values[0, 0] = hot
    return values


def codes(bits, dtype=np.uint16, levels=LEVELS, shift=0):
    return ((levels * (2**bits - 1)).round() - shift).astype(dtype)


# the stored values, and how they are saved
DEEP = {
    **{f"{bits} bits": (codes(bits), {}) for bits in (8, 10, 12, 14, 16)},
    "12 bits in 32": (codes(12, np.int32), {}),
    "12 bits, hot": (with_hot_pixel(codes(12), 65535), {}),
    "12 bits, colour": (codes(12, levels=COLOURS), {}),
    "15 bits": (codes(15, np.int16), {}),
    "signed 8": (codes(8, np.int8, shift=128), {}),
    "signed 16": (codes(16, np.int16, shift=32768), {}),
    "white is zero": (65535 - codes(16), {"photometric": "miniswhite"}),
    "declared": (codes(11), {"extratags": [(281, "H", 1, 2047)]}),
    "float64 colour": (COLOURS, {"photometric": "rgb"}),
    "float16": (LEVELS.astype(np.float16), {}),
    "float to 255": (255 * LEVELS, {}),
    "float to 4095": (4095 * LEVELS, {}),
    "float, signed": (2 * LEVELS - 1, {}),
    "float, hot": (with_hot_pixel(LEVELS, 1e6), {}),
}


@pytest.mark.parametrize("name", DEEP)
def test_deep_images_are_scaled_with_one_line(tmp_path, caplog, name):
    values, options = DEEP[name]
    tifffile.imwrite(tmp_path / "a.tif", values, **options)
    (sample,) = list_images(tmp_path / "a.tif")
    expected = np.array((PICTURE if values.ndim == 3 else GREY).convert("RGB"))
    for picture in (sample.open(), sample.open(), decode(tmp_path / "a.tif")):
        np.testing.assert_array_equal(np.array(picture)[1:], expected[1:])
    (line,) = caplog.messages
    assert "scaled from" in line


@pytest.mark.parametrize(("gain", "offset"), [(1e-9, 0), (7, 0), (1e12, 0), (5, 293), (80, -40)])
def test_floats_of_any_range_are_visible(tmp_path, gain, offset):
    tifffile.imwrite(tmp_path / "a.tif", gain * LEVELS + offset)
    seen = np.array(decode(tmp_path / "a.tif").convert("L"))
    assert np.ptp(seen) > 220
    assert np.corrcoef(seen.ravel(), LEVELS.ravel())[0, 1] > 0.999


def test_a_folder_shares_one_scale_whatever_the_limit(tmp_path, caplog):
    Image.fromarray(codes(12, levels=LEVELS / 5)).save(tmp_path / "a.png")
    tifffile.imwrite(tmp_path / "b.tif", codes(12))
    (dark,) = folder(tmp_path, 1)
    assert np.abs(np.array(dark.open().convert("L")) - 255 * LEVELS / 5).max() < 0.6
    assert "first 1 of 2 images" in caplog.text


@pytest.mark.parametrize(
    "options", [{"photometric": "minisblack"}, {"imagej": True, "truncate": True}], ids=str
)
@pytest.mark.parametrize("bits", [8, 16])
def test_every_page_is_an_image(tmp_path, options, bits):
    pages = [LEVELS, LEVELS[::-1], 1 - LEVELS, LEVELS[:, ::-1], LEVELS]
    tifffile.imwrite(tmp_path / "s.tif", codes(bits, f"uint{bits}", np.stack(pages)), **options)
    samples = list_images(tmp_path)
    assert unique_ids(samples) == [f"s_page{number}" for number in range(1, 6)]
    for sample, page in zip(samples, pages, strict=True):
        np.testing.assert_array_equal(sample.open().convert("L"), (255 * page).round())


def test_unsupported_files_are_named(tmp_path, caplog):
    PICTURE.save(tmp_path / "a.png")
    for name in ("b.heic", "README.md", ".DS_Store"):
        (tmp_path / name).write_text("x")
    assert len(list_images(tmp_path)) == 1
    assert caplog.messages == [f"In {tmp_path}, passed over files of another kind: b.heic."]


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_a_thin_strip_is_cropped_before_it_is_resized(turn):
    strip = np.zeros((1, 60000), np.uint8)
    strip[0, 29990:30010] = 200
    assert fit(Image.fromarray(turn(strip)), 256, 256).getcolors() == [(256 * 256, 200)]
