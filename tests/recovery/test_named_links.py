"""A link that the user names gives `values` in the units of A and y."""

import logging
import math

import numpy as np
import pytest
import scipy.signal
import torch
from PIL import Image

from simdm_exp import Estimate, UserError, recover_with_diagnostics
from simdm_exp.data.folders import DEMO
from simdm_exp.recovery.named_links import with_table_read
from simdm_exp.recovery.options import Options

RANDOM = np.random.default_rng(0)
SCENE = np.array(Image.open(DEMO / "coffee.png").convert("L").resize((16, 16))) / 255
X = 0.05 + 0.75 * SCENE
SIGNED = RANDOM.standard_normal((220, 256)) / 16
MASKS = (RANDOM.random((220, 256)) < 0.1) / 16
CURVE = np.linspace(-4, 4, 201)
KERNEL = np.outer([1, 2, 1], [1, 2, 1]) / 16


def recovered(A, y, name="sim_amp", **options):
    method = {"name": name, "nfe": 4} if name == "sim_pnp" else name  # 4 is one round of SIM-AMP
    return recover_with_diagnostics(A, y, (16, 16), method=method, **options)


def assert_in_units(recovery, true=X):
    """So few evaluations leave fine detail out, so blocks of 4x4 pixels are compared."""
    found, true = (x.reshape(4, 4, 4, 4).mean((1, 3)) for x in (recovery.values[0, 0], true))
    assert np.linalg.norm(found - true) < 0.04 * np.linalg.norm(true)


def srgb(light):
    return np.where(light > 0.0031308, 1.055 * light ** (1 / 2.4) - 0.055, 12.92 * light)


def blurred(light):
    return scipy.signal.convolve2d(light, KERNEL, "same", "symm")


@pytest.mark.parametrize(
    ("curve", "options"),
    [(srgb, {"link": "srgb"}), (lambda z: z ** (1 / 1.8), {"link": "gamma", "gamma": 1.8})],
    ids=["srgb", "gamma"],
)
def test_a_deblurred_photograph_keeps_its_brightness(curve, options):
    photograph = (255 * curve(blurred(X))).round().astype(np.uint8)
    recovery = recovered(None, photograph, "sim_pnp", psf=KERNEL, **options)
    assert_in_units(recovery)
    assert 255 * recovery.images.mean() == pytest.approx(photograph.mean(), abs=3)
    assert recovery.sensor[0]["link"] == options["link"]


def test_an_8_bit_photograph_keeps_its_brightness_unnamed_and_hears_of_srgb(caplog):
    photograph = (255 * srgb(blurred(X))).round().astype(np.uint8)
    with caplog.at_level(logging.INFO, "simdm_exp"):
        recovery = recovered(None, photograph, "sim_pnp", psf=KERNEL)
    assert 255 * recovery.images.mean() == pytest.approx(photograph.mean(), abs=3)
    assert caplog.text.count("link=srgb") == 1


@pytest.mark.parametrize(("white", "link"), [(255, "linear"), (4095, "auto")])
def test_srgb_is_not_mentioned_for_a_known_link_or_deeper_pixels(caplog, white, link):
    with caplog.at_level(logging.INFO, "simdm_exp"):
        recover_with_diagnostics(y=(white * blurred(X)).round(), psf=KERNEL, link=link, method=grey)
    assert "boundary=" in caplog.text
    assert "srgb" not in caplog.text


def grey(problem, prior):
    return Estimate(torch.zeros(1, *problem.shape), error=problem.full(1))


@pytest.mark.parametrize("method", ["sim_pnp", "sim_amp"])
@pytest.mark.parametrize("given", [True, False], ids=["flat", "no flat"])
def test_transmission_gives_attenuation(method, given):
    beam = np.random.default_rng(2).uniform(4e4, 6e4, len(MASKS)) if given else 5e4
    counts = 100 + np.random.default_rng(1).poisson(beam * np.exp(-MASKS @ X.ravel()))
    options = {"flat": 100 + beam} if given else {}
    assert_in_units(recovered(MASKS, counts, method, link="transmission", dark=100, **options))


@pytest.mark.parametrize(("method", "sign"), [("sim_amp", 1), ("sim_amp", -1), ("sim_pnp", -1)])
def test_a_table_may_rise_or_fall(tmp_path, method, sign):
    def volts(z):
        return 5 + sign * 3 * np.tanh(z)

    table = np.stack([CURVE, volts(CURVE)], 1)
    np.savetxt(file := tmp_path / "curve.csv", table, delimiter=",", header="light,volts")
    y = volts(SIGNED @ X.ravel())
    assert_in_units(recovered(SIGNED, y, method, link=str(file), pixels="unit"))


@pytest.mark.parametrize(
    ("heading", "line"),
    [
        ("", "{z} {y}"),
        ("x;y", "{z};{y}"),
        ("time,volts", "{z},{y}"),
        (",z,y", "{i},{z},{y}"),
        ("", "{i},{z},{y}"),
    ],
)
def test_a_tables_first_column_is_not_taken_for_an_index(tmp_path, heading, line):
    table = [[z, z**2] for z in range(20)]
    lines = [line.format(i=i, z=z, y=y) for i, (z, y) in enumerate(table)]
    (file := tmp_path / "curve.csv").write_text("\n".join([heading, *lines]))
    assert with_table_read(Options(link=file)).link.tolist() == table


@pytest.mark.parametrize("link", [np.sinh, torch.sinh], ids=["NumPy", "torch"])
def test_a_function_with_signed_pixels_in_any_unit(link):
    true = 40 * (2 * X - 1)
    assert_in_units(recovered(SIGNED / 30, np.sinh(SIGNED @ true.ravel() / 30), link=link), true)


def test_clipped_and_missing_readings_do_not_lower_the_gain():
    y = (SIGNED @ X.ravel()).clip(-0.6, 0.6)
    y[::20] = np.nan
    assert_in_units(recovered(SIGNED, y, link=lambda z: z.clip(-0.6, 0.6), pixels="unit"))


def test_a_flat_file_divides_out_each_cells_gain_and_may_lack_one(tmp_path):
    gains = np.random.default_rng(2).uniform(50, 200, len(SIGNED))
    cells = [f"{number},{7 + gain}" for number, gain in enumerate(gains)]
    cells[5] = "5,n/a"
    (file := tmp_path / "flat.csv").write_text("\n".join(["index,flat", *cells]))
    y = 7 + gains * (SIGNED @ X.ravel())
    recovery = recovered(SIGNED, y, "sim_pnp", flat=file, dark=7, link="linear", pixels="unit")
    assert_in_units(recovery)
    assert np.flatnonzero(np.isnan(recovery.y)).tolist() == [5]


def test_a_plain_function_is_a_method_and_its_own_picture_is_shown():
    def upside_down(problem, prior):
        return torch.tensor(2 * X[::-1].copy()).expand(1, 1, 16, 16)

    recovery = recover_with_diagnostics("identity", (255 * X).round(), method=upside_down)
    np.testing.assert_allclose(recovery.images[0, 0], X[::-1], atol=1e-6)
    assert (recovery.method[0], recovery.verdict[0]) == ("upside_down", "not to be trusted")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"link": "sRBG"}, "link=sRBG is not valid. It must be auto, "),
        ({"link": 2.2}, "link=2.2 is not valid"),
        ({"link": "srgb", "increasing": False}, "Leave out increasing=false"),
        ({"link": "srgb", "gamma": 2}, "gamma= goes with link=gamma"),
        ({"link": "transmission", "dark": 9}, "needs counts above the dark level"),
        ({"link": np.ones((5, 3))}, r"shape \(5, 3\). Give two columns"),
        ({"link": [[0, 0], [1, 2], [2, 1]]}, "must rise, or fall, all along"),
        ({"link": [[0, 0], [1, 1], [1, 2], [3, 4]]}, "two readings for one A x"),
        ({"link": [[0, 0], [1, np.nan], [2, 2]]}, "NaN or an infinity at 2, 2"),
        ({"link": [[0, 100], [1, 200], [2, 400]]}, "never gives these readings"),
        ({"link": np.square}, "use link=even"),
        ({"link": np.sum}, "one reading for each A x"),
        ({"link": math.tanh}, "must take an array"),
        ({"link": lambda z: 50 + np.tanh(z)}, "never gives these readings"),
        ({"flat": 1, "dark": 2}, "flat is at or below dark"),
        ({"flat": np.ones(7)}, "flat has 7 values. Give one, or 220"),
        ({"flat": True}, "It must be a number or a file"),
        ({"flat": "absent.npy"}, "There is no file"),
        ({"method": lambda y: y}, "is not a method"),
    ],
)
def test_bad_input_gets_one_line(options, message):
    with pytest.raises(UserError, match=message) as refusal:
        recover_with_diagnostics(MASKS, MASKS @ X.ravel(), (16, 16), **options)
    assert "\n" not in str(refusal.value)
