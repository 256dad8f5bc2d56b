"""DICOM's compressed syntaxes, its ways of scaling, and folders of several series."""

import imagecodecs
import numpy as np
import pytest
from pydicom import Dataset, encaps, uid

from simdm_exp.data.arrays import read_array
from simdm_exp.errors import UserError

VALUES = (np.add.outer(np.arange(16), np.arange(24)) * 100).astype("u2")


def save(file, values=VALUES, syntax=None, stream=None, **tags):
    content = Dataset()
    content.SOPClassUID = uid.CTImageStorage
    content.set_pixel_data(values, "MONOCHROME2", 12)
    content.update(tags)
    if syntax:
        content.file_meta.TransferSyntaxUID = syntax
        content.PixelData = encaps.encapsulate([bytes(stream)])
        content["PixelData"].VR = "OB"
    content.save_as(file, enforce_file_format=True)
    return file


def scaled(intercept):
    group, scale = Dataset(), Dataset()
    scale.RescaleSlope, scale.RescaleIntercept = 2, intercept
    group.PixelValueTransformationSequence = [scale]
    return group


@pytest.mark.parametrize(
    ("syntax", "stream", "loss"),
    [
        (uid.JPEGLosslessSV1, imagecodecs.jpeg8_encode(VALUES, lossless=True, bitspersample=12), 0),
        (uid.JPEGLSLossless, imagecodecs.jpegls_encode(VALUES), 0),
        (uid.JPEGExtended12Bit, imagecodecs.jpeg8_encode(VALUES, 100, bitspersample=12), 2),
    ],
    ids=["lossless", "LS", "12 bits"],
)
def test_compressed_frames(tmp_path, syntax, stream, loss):
    found = read_array(save(tmp_path / "a.dcm", VALUES, syntax, stream), "y")
    np.testing.assert_allclose(found, VALUES.astype(float), rtol=0, atol=loss)


def test_every_way_of_stating_a_scale(tmp_path):
    frames, file = np.stack([VALUES, VALUES]), tmp_path / "a.dcm"
    for tags, expected in (
        ({"SharedFunctionalGroupsSequence": [scaled(-1024)]}, 2.0 * frames - 1024),
        ({"PerFrameFunctionalGroupsSequence": [scaled(0), scaled(5)]}, 2 * frames + [[[0]], [[5]]]),
        ({"DoseGridScaling": 0.001}, frames / 1000),
    ):
        np.testing.assert_allclose(read_array(save(file, frames, **tags), "y"), expected)


def test_a_folder_of_several_series_is_refused(tmp_path):
    for name, series in (("a", "1.2.3"), ("b", "1.2.3"), ("c", "1.2.4")):
        save(tmp_path / f"{name}.dcm", SeriesInstanceUID=series)
    with pytest.raises(UserError, match="2 DICOM series"):
        read_array(tmp_path, "y")
