import json

import numpy as np
import pytest
from PIL import Image

from benchmarks.sensors import correlation, grey_pictures
from simdm_exp import recover_with_diagnostics
from simdm_exp.data.folders import DEMO
from simdm_exp.errors import UserError
from tests.recovery.commands import run_recover
from tests.support import load_images

SHAPE, RANDOM = (3, 16, 16), np.random.default_rng(0)
X = load_images(DEMO, SHAPE).flatten(1).numpy()[2]
REAL = RANDOM.standard_normal((600, 768))
COMPLEX = REAL + 1j * RANDOM.standard_normal(REAL.shape)


def test_auto_finds_the_kind_of_link_for_each_vector():
    y = np.stack([(REAL @ X) ** 2, np.tanh(REAL @ X / 9), RANDOM.standard_normal(600) ** 2])
    result = recover_with_diagnostics(REAL, y, SHAPE)
    assert result.verdict.tolist() == ["reliable", "reliable", "not to be trusted"]
    assert result.mirrored[:2].tolist() == [True, False]
    assert abs(correlation(result.images[0], X)) > 0.97 < correlation(result.images[1], X)
    np.testing.assert_array_equal(result.y, y)


@pytest.mark.parametrize("matrix", [REAL, COMPLEX], ids=["real", "complex"])
def test_light_from_black_has_one_candidate(matrix):
    result = recover_with_diagnostics(
        matrix, abs(matrix @ (X + 1)), SHAPE, pixels="unit", link="even"
    )
    assert not result.mirrored[0]
    assert correlation(result.images, X) > 0.95


def test_the_other_sign_is_written_too(tmp_path, capsys):
    np.savez(tmp_path / "scan.npz", A=COMPLEX, y=abs(COMPLEX @ X) ** 2)
    file, out = tmp_path / "scan.npz", tmp_path / "out"
    run_recover(f"matrix={file}", f"y={file}", "shape=3x16x16", f"output_dir={out}")
    first, other = (np.array(Image.open(f / "0000.png"), int) for f in (out, out / "other_sign"))
    np.testing.assert_allclose(first + other, 255, atol=1)
    assert "cannot tell a picture from its negative" in capsys.readouterr().out
    (entry,) = json.loads((out / "diagnostics.json").read_text())["images"]
    assert entry["verdict"] == "reliable"
    assert entry["held_out_correlation"] > 0.9


@pytest.mark.parametrize("link", ["auto", "even"])
def test_the_magnitudes_of_another_matrix_are_refused_or_not_trusted(link):
    y = abs(COMPLEX[::-1] @ X)
    with pytest.raises(UserError, match="do not belong together"):
        recover_with_diagnostics(REAL, y, SHAPE)
    result = recover_with_diagnostics(COMPLEX, y, SHAPE, link=link, check=False)
    assert result.verdict[0] == "not to be trusted"


def test_coded_diffraction_from_its_masks(tmp_path, capsys):
    x, masks = grey_pictures(None, 32, 1)[0], np.exp(2j * np.pi * RANDOM.random((2, 32, 32)))
    y = np.fft.fftshift(abs(np.fft.fft2(masks * x)) ** 1.3, (1, 2))
    np.savez(file := tmp_path / "scan.npz", masks=masks, y=y)
    run_recover(
        f"masks={file}", f"y={file}", "centred=true", "pixels=unit", f"output_dir={tmp_path}"
    )
    assert correlation(np.load(tmp_path / "images.npy"), x) > 0.99
    assert ": reliable" in capsys.readouterr().out


def test_plain_fourier_magnitudes_are_refused():
    matrix = np.kron(*[np.fft.fft(np.eye(16))] * 2)
    with pytest.raises(UserError, match=r"too far from an i\.i\.d"):
        recover_with_diagnostics(matrix, abs(matrix @ X[:256]), (16, 16))


def test_an_even_link_on_zero_one_patterns_is_refused():
    with pytest.raises(UserError, match="do not average 0"):
        recover_with_diagnostics(REAL > 0, abs((REAL > 0) @ X), SHAPE, link="even")
