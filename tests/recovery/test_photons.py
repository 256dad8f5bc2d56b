"""link=photons, from the user's files to the picture."""

import logging
import re
import shlex

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.ndimage
import scipy.sparse
import tifffile
from PIL import Image

from benchmarks import sensors
from benchmarks.photons import exposures, spad
from simdm_exp import recover_with_diagnostics
from simdm_exp.errors import UserError
from simdm_exp.methods.ours.photons.method import PhotonPnp
from simdm_exp.recovery.choice import choose
from simdm_exp.recovery.from_identity import open_identity
from simdm_exp.recovery.opening import open_observation
from simdm_exp.recovery.options import Options
from simdm_exp.recovery.photons import open_counter, recognised
from simdm_exp.sensing.instruments.identity import Identity
from tests.recovery.commands import run_recover
from tests.support import CPU, ROOT

SCENE = sensors.grey_pictures(None, 64, 4)[2]
SMALL = sensors.grey_pictures(None, 32, 4)[2]
FRAMES = exposures(SCENE[:24, 10:40], 20, 1, 0).astype(np.uint8)


def opened(y, matrix="identity", link="photons", **options):
    return open_observation(matrix, y, Options(link=link, **options), CPU)


@pytest.fixture
def recovered(prior):
    def run(y, matrix="identity", link="photons", **options):
        return recover_with_diagnostics(matrix, y, link=link, model=prior, **options)

    return run


def miss(found, truth):
    """Relative to the truth's own spread, with no gain or offset fitted."""
    return float(np.sqrt(np.mean((found.values.squeeze() - truth) ** 2)) / truth.std())


def write_folder(path, frames):
    path.mkdir()
    for index, frame in enumerate(frames):
        Image.fromarray(frame.astype(bool)).save(path / f"f{index}.png")


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("bool.npy", lambda path, x: np.save(path, x.astype(bool))),
        ("last.npy", lambda path, x: np.save(path, np.moveaxis(x, 0, -1).astype(">f4"))),
        ("last.mat", lambda path, x: scipy.io.savemat(path, {"y": np.moveaxis(x, 0, -1)})),
        ("255.tif", lambda path, x: tifffile.imwrite(path, 255 * x)),
        ("folder", write_folder),
    ],
)
@pytest.mark.parametrize("count", [1, 3, 4, 20])
@pytest.mark.filterwarnings("ignore:.*stored as RGB:DeprecationWarning")
def test_a_stack_is_pooled_however_it_was_saved(tmp_path, name, write, count):
    write(tmp_path / name, FRAMES[:count])
    observation = opened(tmp_path / name)
    assert observation.shape == (1, 24, 30)
    assert observation.detector.pooled.counter.is_binary
    assert observation.y.numpy().reshape(24, 30) == pytest.approx(FRAMES[:count].mean(0))


def test_three_planes_are_colours_only_if_the_file_or_the_shape_says_so(tmp_path):
    Image.fromarray(np.moveaxis(FRAMES[:3], 0, -1)).save(tmp_path / "rgb.png")
    colour = FRAMES[:18].reshape(6, 3, 24, 30)
    for y, options, expected in [
        (tmp_path / "rgb.png", {}, FRAMES[:3]),
        (FRAMES[:3], {"shape": (3, 24, 30)}, FRAMES[:3]),
        (colour, {}, colour.mean(0)),
        (colour.transpose(0, 2, 3, 1), {}, colour.mean(0)),
        (colour.transpose(2, 3, 1, 0), {}, colour.mean(0)),
        (colour, {"shape": (24, 30)}, colour.mean((0, 1))[None]),
        (FRAMES.reshape(20, -1), {"shape": (24, 30)}, FRAMES.mean(0)[None]),
    ]:
        observation = opened(y, **options)
        assert observation.y.numpy().reshape(observation.shape) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("y", "options", "words"),
    [
        (FRAMES - 1.0, {}, "holds -1, but link=photons needs whole counts"),
        (FRAMES / 2, {}, "holds 0.5, but link=photons needs whole counts"),
        (FRAMES.ravel(), {}, "a flattened one needs shape="),
        (FRAMES, {"shape": (32, 32)}, "leave out shape="),
        (FRAMES, {"dark": -1}, "no count rate is negative"),
        (FRAMES, {"dark": np.ones((5, 16, 16))}, "readings like y's"),
        (FRAMES, {"dark": 2 * FRAMES[0] + FRAMES[1]}, "y is binary, but dark counts up to 3"),
        (FRAMES, {"dark": 0.5, "flat": np.full((24, 30), 0.2)}, "flat is at or below dark"),
        (FRAMES, {"increasing": False}, "no counts"),
        (FRAMES, {"method": "sim_amp"}, "no model of photon noise"),
        (0 * FRAMES, {}, "y is constant"),
        (np.arange(256), {"matrix": scipy.linalg.hadamard(256), "shape": (16, 16)}, "negative"),
    ],
)
def test_bad_input_gets_one_clear_line(recovered, y, options, words):
    with pytest.raises(UserError, match=words):
        recovered(y, **options)


@pytest.mark.parametrize(
    ("count", "white", "ceiling"),
    [(1, 2, 1), (1, 3, None), (16, 3, 1), (1, 40, 31), (2, 1e4, None)],
)
def test_values_are_photons_and_the_estimated_error_is_near_the_real_one(
    recovered, count, white, ceiling
):
    found = recovered(frames := exposures(white * SCENE, count, ceiling, 0))
    real = np.degrees(np.arccos(sensors.correlation(found.values, SCENE)))
    assert found.values.mean() == pytest.approx(white * SCENE.mean(), 0.05)
    assert 0.7 < found.detail_error[0] / real < 1.4
    assert found.sensor[0].get("ceiling") == ceiling
    filtered = (scipy.ndimage.gaussian_filter(frames.mean(0), s) for s in (0, 0.5, 1, 1.5, 2, 3))
    assert np.cos(np.radians(real)) > max(sensors.correlation(x, SCENE) for x in filtered)


def test_counts_that_scatter_less_than_photons_do_not_flatter_the_verdict(recovered):
    found = recovered(exposures(SCENE / 2, 8, 1, 0).sum(0))
    real = np.degrees(np.arccos(sensors.correlation(found.values, SCENE)))
    assert 0.7 < found.detail_error[0] / real < 1.4


def test_a_ceiling_is_a_lower_bound(recovered):
    rate = np.where(np.arange(32) < 16, 2.0, 9.0) * np.ones((32, 1))
    found = recovered(exposures(rate, 4, 7, 0))
    assert found.values[0, 0, :, 20:].mean() == pytest.approx(9, 0.05)
    assert "saturate" in recovered(exposures(rate**2 / 4, 4, 1, 0)).notes[0]


def test_faulty_and_missing_pixels_cost_next_to_nothing(recovered):
    frames = exposures(rate := 0.3 + SCENE, 48, 1, 0).astype(float)
    sound = miss(recovered(frames), rate)
    frames[:, 5::12, 5::12], frames[:, 10::24, 10::24] = 1, 0
    frames[:, 30, 2::9], frames[:10, :8] = np.nan, np.nan
    found = recovered(frames)
    assert found.sensor[0].items() >= {"set_aside": 34, "hot": 25, "dead": 9}.items()
    assert found.notes[0] == "25 hot and 9 dead pixels were set aside."
    assert miss(found, rate) < 1.1 * sound


def test_dark_and_flat_join_the_rate(recovered):
    random = np.random.default_rng(1)
    dark, gain = random.exponential(0.2, (32, 32)), random.uniform(0.5, 1.5, (32, 32))
    frames = exposures(gain * SMALL + dark, 64, 1, 0)
    rates = recovered(frames, dark=dark, flat=2 * gain + dark)
    taken = {"dark": exposures(dark, 999, 1, 1), "flat": exposures(gain + dark, 999, 1, 2)}
    assert miss(rates, SMALL) < 0.3 < 1 < miss(recovered(frames), SMALL)
    assert miss(recovered(frames, **taken), SMALL) < 1.15 * miss(rates, SMALL)
    assert miss(recovered(exposures(SMALL + 0.3, 64, 1, 0), dark=0.3), SMALL) < 0.3


def test_counts_with_a_gain_and_analogue_noise_lose_little_and_get_no_false_trust(recovered):
    counts = exposures(SMALL, 4, None, 0)
    np.testing.assert_allclose(recovered((7.3 * counts).round()).values, recovered(counts).values)
    found = recovered((7.3 * counts + np.random.default_rng(0).uniform(0, 3, counts.shape)).round())
    scores = [sensors.correlation(each.values, SMALL) for each in (found, recovered(counts))]
    assert scores[0] > scores[1] - 0.01
    assert found.verdict[0] != "reliable"


TEXTURED = pytest.mark.xfail(strict=True, reason="in one small frame, texture hides a step near 1")
COARSE = pytest.mark.xfail(strict=True, reason="rounding hides a step below 1 in dim frames")


@pytest.mark.parametrize(
    ("count", "white", "gain", "read_noise"),
    [
        *((1, 20, *sensor) for sensor in [(0.45, 0), (7.3, 0.25), (23.18, 0)]),
        *((8, 3, *sensor) for sensor in [(1.8, 0), (7.3, 0.25), (23.18, 0)]),
        pytest.param(8, 3, 0.45, 0, marks=COARSE),
        pytest.param(1, 20, 1.8, 0, marks=TEXTURED),
    ],
)
def test_the_step_of_one_photon_is_the_slope_of_the_variance(
    recovered, count, white, gain, read_noise
):
    counts = exposures(rate := white * (0.5 + SCENE), count, None, 0)
    noise = read_noise * np.random.default_rng(1).standard_normal(counts.shape)
    found = recovered((gain * (counts + noise)).clip(0).round())
    step = found.sensor[0]["photon_step"]
    assert step == pytest.approx(gain, 0.15)
    assert miss(found, rate * gain / step) < 1.15 * miss(recovered(counts), rate)


def test_the_spacing_of_the_values_makes_the_step_exact():
    counts = exposures(3 * SCENE, 1, None, 0)
    for link in ("photons", "auto"):
        observation = opened((counts / 11).astype("f4"), link=link)
        assert observation.findings == {"photon_step": (pytest.approx(1 / 11), "")}
    dark = exposures(np.full_like(SCENE, 0.5), 50, None, 1)
    whole, fractions = (opened(counts / n, dark=dark / n).detector.pooled for n in (1, 11))
    assert fractions.dark == pytest.approx(whole.dark)


@pytest.mark.parametrize("white", [1e3, 1e5])
def test_texture_is_not_taken_for_the_noise_of_large_photons(white):
    grainy = np.random.default_rng(0).normal(0.5, 0.04, SCENE.shape)
    for scene in (*sensors.grey_pictures(None, 64, 4), grainy):
        assert opened(exposures(white * scene, 1, None, 0)).findings["photon_step"].value == 1


def test_a_moving_scene_gets_a_note_and_keeps_its_step(recovered):
    rates = np.stack([np.roll(200 * SCENE, shift, 1) for shift in range(4)])
    found = recovered(exposures(rates, 1, None, 0)[0])
    assert found.sensor[0]["photon_step"] == 1
    assert "more than photon noise" in found.notes[0]


def test_a_known_counter_is_not_estimated_again(caplog):
    first = opened(5 * exposures(40 * SCENE, 1, 15, 0))
    known = {name: finding.value for name, finding in first.findings.items()}
    assert known == {"photon_step": 5, "ceiling": 15}
    smooth, options = 10 * (9 * SCENE).round(), Options()  # no photon noise, and steps of 10
    plain = opened(smooth, link="linear")
    assert recognised(plain, options) is None
    for counting in (
        recognised(plain, options, known),
        open_counter(open_identity, smooth, options, CPU, True, known),
    ):
        detector = counting.detector
        assert counting.findings == first.findings
        assert counting.y.numpy()[0] / detector.step == pytest.approx((smooth / 5).clip(0, 15).flat)
    assert "cut at the ceiling, 15" in caplog.text
    unbounded = recognised(opened(FRAMES[0], link="linear"), options, {"photon_step": 1})
    assert not unbounded.detector.pooled.counter.is_binary


@pytest.mark.parametrize(
    ("share", "count", "one", "fault"),
    [
        (0.001, 1, 1, None),
        (0.002, 1, 1, (np.s_[:, 40:42], 2**16 - 1)),
        (0.005, 3, 255, (np.s_[:, 0, 0], 17)),
        (0.02, 1, 1, (np.s_[:, 5::30, 7::40], 200)),
        (0.05, 3, 1, (np.s_[:, 5::30, 7::40], 1)),
    ],
)
def test_sparse_binary_frames_need_no_link(tmp_path, monkeypatch, share, count, one, fault):
    rate = np.where(np.arange(96) < 48, 1.9, 0.1) * np.full((96, 1), share)
    frames = one * exposures(rate, count, 1, 0).astype("u2")
    light = frames.mean() / one
    if fault:
        frames[fault[0]] = fault[1]
    monkeypatch.chdir(tmp_path)
    np.save("y.npy", frames.squeeze())
    run_recover("matrix=identity", "y=y.npy", "output_dir=OUT")
    values = tifffile.imread("OUT/values.tif").reshape(count, 96, 96)
    assert values.mean() == pytest.approx(light, 0.1)
    assert values.min() >= 0
    assert values.max() < 3 * rate.max()
    contrast = 3 if light * 96**2 > 15 else 1  # fewer photons hardly show it
    assert values[..., :40].mean() > contrast * values[..., 56:].mean()


def test_colour_bins_and_strength(recovered, images):
    scene = (images[2].numpy() + 1) / 2
    frames = exposures(scene.repeat(2, 1).repeat(2, 2), 8, 1, 0)
    found = [recovered(frames, bin=2, strength=strength) for strength in (0.5, 1, 3)]
    roughness = [np.abs(np.diff(each.values)).mean() for each in found]
    assert roughness == sorted(set(roughness), reverse=True)
    assert miss(found[1], scene) < min(0.3, miss(found[0], scene), miss(found[2], scene))


@pytest.mark.parametrize("boundary", ["dark", "auto"])
def test_behind_a_psf(recovered, boundary):
    line = np.exp(-(np.arange(-3, 4) ** 2) / 2.5)
    psf = np.outer(line, line) / line.sum() ** 2
    blurred = scipy.ndimage.convolve(2 * SMALL, psf, mode="constant")
    frames = exposures(blurred, 200, 1, 0)
    frames[:, 4::12, 4::12] = 1
    method = {"name": "sim_pnp", "nfe": 9}
    found = recovered(frames, None, psf=7 * psf, boundary=boundary, method=method)
    assert found.sensor[0]["hot"] == 9
    assert miss(found, 2 * SMALL) < 0.8 * (blurred - 2 * SMALL).std() / (2 * SMALL).std()


@pytest.mark.parametrize("named", [False, True])
def test_behind_patterns_of_0_and_1(recovered, named):
    scene = 2000 * SMALL[::2, ::2]
    patterns = (scipy.linalg.hadamard(256) > 0) * (1 if named else 3)
    y = np.random.default_rng(0).poisson(np.outer([1, 0.5], patterns @ scene.ravel()) + 5e4) * 1.0
    y[1, 100:110] = np.nan
    options = {"matrix": None, "patterns": "hadamard"} if named else {"matrix": patterns}
    found = recovered(y, shape=(16, 16), dark=np.full(256, 5e4 + 0.5), same_sensor=True, **options)
    assert miss(found, np.stack([scene, scene / 2])) < 0.2
    assert found.images[1].mean() == pytest.approx(found.images[0].mean() / 2, 0.05)


def test_counts_that_do_not_belong_to_the_patterns_are_not_trusted(recovered):
    patterns = sensors.matrix("radon", 512, 32)
    y = exposures(patterns @ SMALL.ravel() * 20, 1, None, 0)[0]
    y = np.random.default_rng(0).permutation(y[y > 0].repeat(2))[:512]
    assert recovered(y, patterns, shape=(32, 32)).verdict[0] == "not to be trusted"


def test_auto_takes_photons_for_photons_and_says_so(recovered, caplog):
    frame = exposures(1.5 * SCENE, 1, 1, 0)[0]
    named = recovered(frame).values
    with caplog.at_level(logging.INFO, "simdm_exp"):
        guessed = recovered(255 * frame, link="auto")
    assert guessed.values == pytest.approx(named)
    assert guessed.images.max() == 1
    assert "scatter as photons do" in caplog.text
    sparse = {"matrix": scipy.sparse.eye_array(64**2), "shape": (64, 64), "pixels": "unit"}
    assert recovered(frame.ravel(), link="auto", **sparse).values == pytest.approx(named)


@pytest.mark.parametrize("kind", ["binary", "speckle", "radon", "hadamard", "blur", "mask"])
def test_auto_leaves_other_coarse_readings_alone(kind):
    matrix = sensors.matrix(kind, 1024, 32)
    options = Options(shape=(32, 32), pixels="unit")
    for link in ("1-bit", "4-bit"):
        y = sensors.read(matrix @ SMALL.ravel(), link, 0).y
        observation = open_observation(matrix, y - y.min(), options, CPU)
        assert not isinstance(choose(observation, options).method, PhotonPnp)


def test_a_plain_noisy_frame_goes_through_the_identity(recovered):
    frame = SMALL + 0.1 * np.random.default_rng(0).standard_normal(SMALL.shape)
    assert isinstance(opened(frame, link="linear").source, Identity)
    found = recovered(2 * frame + 5, link="linear", dark=5, flat=7)
    assert miss(found, SMALL) < 0.75 * 0.1 / SMALL.std()


def test_the_walk_through(tmp_path, monkeypatch, capsys):
    page = (ROOT / "docs/photon-counters.md").read_text("utf-8")
    pattern = r"```python\n(.*?)```\s*```sh\nsimdm-recover (.*?)\n```"
    (simulation, arguments), names = re.search(pattern, page, re.DOTALL).groups(), {}
    monkeypatch.chdir(tmp_path)
    exec(simulation, names)
    run_recover(*shlex.split(arguments))
    assert sensors.correlation(np.load("OUT/images.npy"), names["scene"]) > 0.97
    report = capsys.readouterr().out
    assert ": reliable" in report
    assert re.search(r"\d+ hot .*pixels were set aside", report)


@pytest.mark.parametrize(("one_bit", "least"), [(False, 0.62), (True, 0.565)])
def test_a_real_detector_with_default_settings(recovered, reference, one_bit, least):
    frame, left_out = spad(reference("data/instruments"), one_bit)
    assert sensors.correlation(recovered(frame, link="auto").images, left_out) >= least


@pytest.mark.parametrize("link", ["auto", "photons"])
def test_real_counts_that_were_stretched_do_as_well_as_plain_ones(recovered, reference, link):
    data = np.load(reference("data/instruments") / "stretched/half.npz")
    found, plain = recovered(data["y"], link=link), recovered(data["counts"])
    assert found.values == pytest.approx(plain.values)
    assert sensors.correlation(found.values, data["reference"]) > 0.82
