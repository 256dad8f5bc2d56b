"""Links, filters and instruments' own formats: the array that was meant, or a refusal."""

import sys

import h5py
import hdf5plugin
import nptdms
import numpy as np
import pydicom
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

from simdm_exp.data import rasters
from simdm_exp.data.arrays import read_array
from simdm_exp.data.samples import list_images
from simdm_exp.errors import UserError
from tests.support import python

RANDOM = np.random.default_rng(0)
Y = RANDOM.standard_normal(40)
FRAMES = RANDOM.integers(0, 4096, (4, 16, 18), np.uint16)


def hdf5(file, members, **attributes):
    with h5py.File(file, "w") as content:
        for name, value in members.items():
            content[name] = value
        for name, values in attributes.items():
            content[name].attrs.update(values)
    return file


@pytest.mark.parametrize(
    ("members", "key"),
    [
        ({"y": h5py.ExternalLink("data.h5", "/scan/v")}, None),
        ({"entry/data_1": h5py.ExternalLink("data.h5", "/scan/v"), "stage/y": -Y}, None),
        ({"far": h5py.ExternalLink("data.h5", "/scan"), "y": h5py.SoftLink("/far/v")}, None),
        ({"all/a": Y, "all/b": h5py.ExternalLink("data.h5", "/scan/v")}, "b"),
    ],
)
def test_an_external_link_names_the_file_to_give(tmp_path, members, key):
    other = hdf5(tmp_path / "data.h5", {"scan/v": Y})
    with pytest.raises(UserError, match="is a link to") as refusal:
        read_array(hdf5(tmp_path / "master.h5", members | {"dark": Y / 2}), "y", key)
    assert f"y={other} y_key=/scan/v" in str(refusal.value)


def test_a_link_to_nothing_is_not_replaced(tmp_path):
    for target in ("/gone", "/y"):
        with pytest.raises(UserError, match=f"link to {target}, which is not there"):
            read_array(hdf5(tmp_path / "x.h5", {"y": h5py.SoftLink(target), "dark": Y}), "y")


AXIS = RANDOM.permutation(40) / 10
CHOICES = {
    "soft link": ({"raw/v": Y, "dark": -Y, "y": h5py.SoftLink("raw/v")}, {}, "y"),
    "link to a group": (
        {"raw/v": Y, "z": h5py.SoftLink("/raw"), "y": h5py.SoftLink("z/v"), "b": -Y},
        {},
        "y",
    ),
    "beside a link": ({"y": Y, "flat": h5py.ExternalLink("absent.h5", "v")}, {}, "y"),
    "signal": ({"d/counts": Y, "d/y": AXIS}, {"d": {"signal": np.bytes_("counts")}}, "d/counts"),
    "old signal": ({"d/counts": Y, "d/y": AXIS}, {"d/counts": {"signal": 1}}, "d/counts"),
    "linked signal": (
        {"det/v": Y, "d/data": h5py.SoftLink("/det/v"), "stage/y": AXIS},
        {"d": {"signal": "data"}},
        "d/data",
    ),
}


@pytest.mark.parametrize("name", CHOICES)
def test_the_chosen_array_is_named(tmp_path, caplog, name):
    members, attributes, chosen = CHOICES[name]
    caplog.set_level("INFO", "simdm_exp")
    np.testing.assert_array_equal(
        read_array(hdf5(tmp_path / "x.nxs", members, **attributes), "y"), Y
    )
    assert f"took {chosen} (40) as y" in caplog.text


def test_one_array_under_two_names_is_the_only_candidate(tmp_path):
    file = hdf5(tmp_path / "x.h5", {"raw": Y, "latest": h5py.SoftLink("/raw")})
    np.testing.assert_array_equal(read_array(file, "y"), Y)


def test_a_coordinate_named_y_is_not_taken(tmp_path):
    with h5py.File(hdf5(tmp_path / "x.h5", {"counts": Y, "y": AXIS}), "r+") as content:
        content["y"].make_scale()
    np.testing.assert_array_equal(read_array(tmp_path / "x.h5", "y"), Y)
    for axis in (np.linspace(1, 0, 40), np.mgrid[:5, :8][0]):
        np.savez(tmp_path / "x.npz", counts=Y, y=axis)
        with pytest.raises(UserError, match=r"as an axis does.*y_key"):
            read_array(tmp_path / "x.npz", "y")
        np.testing.assert_array_equal(read_array(tmp_path / "x.npz", "y", "y"), axis)


def test_compression_filters_in_a_process_that_has_not_loaded_them(tmp_path):
    with h5py.File(file := tmp_path / "x.h5", "w") as content:
        for name in ("Bitshuffle", "LZ4", "Blosc"):
            content.create_dataset(name, data=FRAMES // 512, **getattr(hdf5plugin, name)())
    code = f"""
from pathlib import Path
from simdm_exp.data.hdf5 import read_hdf5
print(*read_hdf5(Path({str(file)!r}), lambda entries: [e.load().sum() for e in entries]))"""
    assert python("-c", code).stdout.split() == 3 * [str((FRAMES // 512).sum())]


def test_an_unknown_filter_is_named(tmp_path):
    with h5py.File(file := tmp_path / "x.h5", "w") as content:
        data = content.create_dataset("y", (40,), float, compression=500, allow_unknown_filter=True)
        data.id.write_direct_chunk((0,), Y.tobytes())
    with pytest.raises(UserError, match="filter 500"):
        read_array(file, "y")


def save_fits(file, values=FRAMES):
    fits.writeto(file, values)


def save_dicom(file, values=FRAMES, kind="MONOCHROME2", **tags):
    content = pydicom.Dataset()
    content.SOPClassUID = pydicom.uid.SecondaryCaptureImageStorage
    content.set_pixel_data(values, kind, 12)
    content.update(tags)
    content.save_as(file, enforce_file_format=True)


def save_tdms(file, values=FRAMES):
    with nptdms.TdmsWriter(file) as writer:
        for half in np.split(values.ravel(), 2):
            writer.write_segment([nptdms.ChannelObject("scan", "counts", half)])


FORMATS = {
    "x.fits": (save_fits, "astropy.io"),
    "x.fits.gz": (save_fits, "astropy.io"),
    "x.dcm": (save_dicom, "pydicom"),
    "IM0001": (save_dicom, "pydicom"),
    "x.tdms": (save_tdms, "nptdms"),
}


@pytest.mark.parametrize("name", FORMATS)
def test_instruments_formats(tmp_path, monkeypatch, name):
    (save, library), file = FORMATS[name], tmp_path / name
    save(file)
    np.testing.assert_array_equal(read_array(file, "y").ravel(), FRAMES.ravel())
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(UserError, match=r"pip install .*\[formats\]"):
        read_array(file, "y")


@pytest.mark.parametrize("name", ["x.fits", "x.dcm"])
def test_their_limits_and_damage(tmp_path, monkeypatch, name):
    FORMATS[name][0](file := tmp_path / name)
    with monkeypatch.context() as patch:
        patch.setattr(rasters, "MOST_PIXELS", 100)
        with pytest.raises(UserError, match="over the limit"):
            read_array(file, "y")
    file.write_bytes(file.read_bytes()[:-1000])
    with pytest.raises(UserError, match=f"Cannot read .*{name}"):
        read_array(file, "y")


def test_fits_extensions_tables_and_blanks(tmp_path):
    blanked = fits.ImageHDU(FRAMES[0], name="RAW")
    blanked.header["BLANK"] = int(FRAMES[0, 2, 3]) - 32768
    table = fits.BinTableHDU(np.rec.fromarrays([Y, Y.astype("S8")], names="flux,note"), name="LOG")
    units = [fits.PrimaryHDU(), blanked, fits.CompImageHDU(FRAMES[1], name="SCI"), table]
    fits.HDUList(units).writeto(file := tmp_path / "x.fits")
    with pytest.raises(UserError, match=r"RAW, SCI \(16x18 each\), LOG.flux \(40\)\. Name y"):
        read_array(file, "y")
    expected = {"raw": np.where(FRAMES[0] == FRAMES[0, 2, 3], np.nan, FRAMES[0]), "SCI": FRAMES[1]}
    for key, values in (expected | {"flux": Y}).items():
        np.testing.assert_array_equal(read_array(file, "y", key), values)


def test_a_dicom_series_is_in_its_own_order_and_units(tmp_path):
    for number, (name, frame) in enumerate(zip("dbca", FRAMES, strict=True)):
        tags = {"InstanceNumber": number, "RescaleSlope": number + 1, "RescaleIntercept": -5}
        save_dicom(tmp_path / f"1.2.{name}", 4095 - frame, "MONOCHROME1", **tags)
    np.testing.assert_array_equal(read_array(tmp_path, "y"), FRAMES * np.r_[1:5][:, None, None] - 5)


@pytest.mark.parametrize("count", [1, 4])
def test_a_preview_does_not_stand_in_for_a_folders_frames(tmp_path, monkeypatch, count):
    Image.new("L", (18, 16)).save(tmp_path / "preview.png")
    for index in range(count):
        save_fits(tmp_path / f"f{index}.fits", FRAMES[index])
    np.testing.assert_array_equal(read_array(tmp_path, "y"), FRAMES[:count])
    if count > 1:
        with pytest.raises(UserError, match="mostly FITS"):
            list_images(tmp_path)
    monkeypatch.setitem(sys.modules, "astropy.io", None)
    with pytest.raises(UserError, match="pip install"):
        read_array(tmp_path, "y")


def test_nor_for_frames_that_cannot_be_read(tmp_path):
    Image.new("L", (18, 16)).save(tmp_path / "preview.png")
    for index, frame in enumerate(FRAMES):
        frame.tofile(tmp_path / f"f{index}.raw")
    with pytest.raises(UserError, match=r"4 \.raw files"):
        read_array(tmp_path, "y")


PLANES = {"photometric": "rgb", "planarconfig": "separate"}  # tifffile's default for 3 or 4 frames


@pytest.mark.parametrize("count", [3, 4])
def test_grey_frames_that_were_saved_as_colour_planes(tmp_path, count):
    tifffile.imwrite(file := tmp_path / "x.tif", FRAMES[:count], **PLANES)
    np.testing.assert_array_equal(read_array(file, "y"), FRAMES[:count])
    assert len(list_images(file)) == (4 if count == 4 else 1)


def test_a_photograph_in_planes_stays_one_and_a_doubt_is_refused(tmp_path):
    colours, opaque = FRAMES[:3].transpose(1, 2, 0), np.full_like(FRAMES[:1], 65535)
    tifffile.imwrite(file := tmp_path / "x.tif", np.vstack([FRAMES[:3], opaque]), **PLANES)
    np.testing.assert_array_equal(read_array(file, "y"), colours)
    tifffile.imwrite(file, FRAMES[:3], **PLANES)
    np.testing.assert_array_equal(read_array(file, "y", length=colours.size), colours)
    tifffile.imwrite(file, FRAMES, **PLANES, metadata=None)
    with pytest.raises(UserError, match="4 grey frames, or one picture"):
        read_array(file, "y")


@pytest.mark.parametrize("black", [1, 4096])
def test_min_is_white_floats_share_one_black(tmp_path, black):
    light = (black * FRAMES[:2] / np.float32(8192)).astype(np.float32)
    light[1] += black / 4
    light[0, 0, 0] = 0
    tifffile.imwrite(tmp_path / "x.tif", black - light, photometric="miniswhite")
    (tmp_path / "shots").mkdir()
    for index, page in enumerate(light):
        tifffile.imwrite(tmp_path / f"shots/{index}.tif", black - page, photometric="miniswhite")
    for name in ("x.tif", "shots"):
        np.testing.assert_array_equal(read_array(tmp_path / name, "y"), light)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("behind_a_preview", [False, True])
def test_a_colour_mosaic(tmp_path, dtype, behind_a_preview):
    with tifffile.TiffWriter(file := tmp_path / "x.tif") as tiff:
        if behind_a_preview:
            tiff.write(np.zeros((8, 9, 3), np.uint8), subfiletype=1, subifds=1, metadata=None)
        tiff.write(FRAMES[0].astype(dtype), photometric="cfa", metadata=None)
    np.testing.assert_array_equal(read_array(file, "y"), FRAMES[0].astype(dtype))
    assert list_images(file)[0].open().size == (18, 16)
