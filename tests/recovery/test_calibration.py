"""A sensor that is learned once, stored, and applied to later readings."""

import json
import pickle
from dataclasses import FrozenInstanceError, replace
from pathlib import Path

import numpy as np
import pytest
import scipy.ndimage
import torch

from benchmarks import sensors
from benchmarks.ellipses import line_integrals, picture, random_ellipses
from benchmarks.faults import FAULTS, light
from benchmarks.photographs import shake
from simdm_exp import Sensor, UserError, calibrate, recover, recover_with_diagnostics
from simdm_exp.methods.ours.pnp.calibration import Calibrator
from simdm_exp.recovery import from_psf
from simdm_exp.recovery.jobs.request import Request
from simdm_exp.recovery.jobs.running import Run
from simdm_exp.recovery.scans.job import Scan
from simdm_exp.sensing.instruments.ct.beam import Beam
from tests.recovery.commands import run_recover

FIRST, LATER = sensors.grey_pictures(None, 32, 4)[[2, 0]]
RADON = sensors.matrix("radon", 640, 32)
QUICK = {"shape": (32, 32), "pixels": "unit", "method": {"nfe": 6}}


def saturated(x):
    return np.tanh(light("radon", RADON, x) / 20)


def psnr(matrix, y, **options):
    return sensors.fitted_psnr(recover(matrix, y, **QUICK | options), LATER)


@pytest.fixture(scope="module")
def bent():
    return calibrate(RADON, saturated(FIRST), **QUICK)


@pytest.fixture
def no_curve_is_fitted(monkeypatch):
    return lambda: monkeypatch.setattr(Calibrator, "curve", None)


def test_the_stored_link_is_the_sensors(bent):
    z, y = bent.link[:, 1:-1]
    assert sensors.correlation(z, np.arctanh(y)) > 0.9995 > sensors.correlation(y, np.arctanh(y))
    with pytest.raises(FrozenInstanceError):
        bent.lag = 0.1


def test_the_command_applies_what_an_earlier_one_wrote(tmp_path, monkeypatch, no_curve_is_fitted):
    monkeypatch.chdir(tmp_path)
    np.save("A.npy", RADON.toarray())
    np.save("first.npy", saturated(FIRST))
    np.save("later.npy", [saturated(LATER), saturated(FIRST)])
    common = ["matrix=A.npy", "shape=32x32", "method.nfe=6", "output_dir=OUT"]
    run_recover("y=first.npy", "pixels=unit", *common)
    written, first = Path("OUT/calibration.npz").read_bytes(), np.load("OUT/images.npy")[0]
    with np.load("OUT/calibration.npz", allow_pickle=False) as archive:
        assert dict(archive)["format_version"] == 1

    no_curve_is_fitted()
    run_recover("y=later.npy", "calibration=OUT/calibration.npz", *common)
    later, again = np.load("OUT/images.npy")
    assert sensors.correlation(again, first) > 0.999
    assert sensors.fitted_psnr(later, LATER) > psnr(RADON, saturated(LATER), link="linear") + 2
    entries = json.loads(Path("OUT/diagnostics.json").read_text())["images"]
    assert [entry["sensor"]["link"] for entry in entries] == ["bent", "bent"]
    assert ["beyond" in entry["notes"] for entry in entries] == [True, False]
    assert Path("OUT/calibration.npz").read_bytes() == written


def test_later_frames_share_one_scale_and_may_be_dimmer_or_brighter():
    y = [saturated(share * FIRST) for share in (1, 0.5, 1.1)]
    first = recover_with_diagnostics(RADON, y[0], dark=0, **QUICK)
    later = recover_with_diagnostics(RADON, y, calibration=first.calibration[0], dark=0, **QUICK)
    shares = later.values.sum((1, 2, 3)) / first.values.sum()
    np.testing.assert_allclose(shares, [1, 0.5, 1.1], atol=0.03)


def test_a_learned_curve_keeps_the_total_of_the_readings():
    found = recover_with_diagnostics(RADON, y := saturated(FIRST), dark=0, **QUICK)
    assert found.sensor[0]["link"] == "bent"
    assert (RADON @ found.values.ravel()).sum() == pytest.approx(y.sum(), rel=0.01)


def rings(y):
    return y * np.resize(1 + 0.05 * np.random.default_rng(0).standard_normal(32), len(y))


@pytest.mark.parametrize(
    ("kind", "name", "fault"), [("speckle", "lag", FAULTS["20% lag"]), ("radon", "cells", rings)]
)
def test_a_lasting_fault_is_taken_out_of_later_readings(tmp_path, kind, name, fault):
    matrix, options = sensors.matrix(kind, 768, 32), QUICK | {"method": "sim_pnp"}
    first = recover_with_diagnostics(matrix, fault(light(kind, matrix, FIRST)), **options)
    assert first.values.sum() == pytest.approx(FIRST.sum(), rel=0.02)
    first.calibration[0].save(file := tmp_path / "sensor.npz")
    y, blind = fault(light(kind, matrix, LATER)), {"name": "sim_pnp", "faults": False, "nfe": 6}
    assert name in Sensor.load(file).findings
    assert psnr(matrix, y, calibration=file, method=blind) > psnr(matrix, y, method=blind) + 1


def test_a_spike_and_a_drift_belong_to_their_own_frame():
    spoilt, y = FAULTS["10% drift"](light("radon", RADON, FIRST)), light("radon", RADON, LATER)
    spoilt[100] = y[200] = 900
    sensor = calibrate(RADON, spoilt, **QUICK)
    assert {"drift", "set_aside"} <= sensor.findings.keys()
    later = recover_with_diagnostics(RADON, y, calibration=sensor, **QUICK)
    assert np.isnan(later.z[0]).nonzero()[0].tolist() == [200]
    assert "drift" not in later.sensor[0]


def test_a_sensor_that_was_in_doubt_stays_so():
    sure, y = Sensor(), light("radon", RADON, LATER)
    errors = [
        recover_with_diagnostics(RADON, y, calibration=sensor, **QUICK).detail_error[0]
        for sensor in (sure, replace(sure, model_error=0.25))
    ]
    assert np.diff(np.tan(np.radians(errors)) ** 2) == pytest.approx(0.25, abs=0.01)


def test_a_cameras_kernel_and_named_link_are_kept(monkeypatch):
    kernel, scene = shake(11, seed=1), 0.2 + 0.8 * sensors.grey_pictures(None, 64, 1)[0]
    y = 255 * scipy.ndimage.convolve(scene, kernel, mode="reflect") ** 0.5
    options = {"y": y, "psf": kernel[::-1, ::-1], "method": {"nfe": 2}}
    first = recover_with_diagnostics(link="gamma", gamma=2, **options)
    assert first.sensor[0]["turned"] == 180
    monkeypatch.setattr(from_psf, "choose_camera", None)
    later = recover_with_diagnostics(calibration=first.calibration[0], **options)
    np.testing.assert_allclose(later.values, first.values, atol=1e-4)
    with pytest.raises(UserError, match="another instrument"):
        recover(calibration=first.calibration[0], **options | {"psf": shake(11, seed=2)})


@pytest.mark.parametrize("link", ["photons", "auto"])
def test_a_counters_scale_is_kept_for_a_frame_that_cannot_show_it(link):
    random, options = np.random.default_rng(0), {"method": {"nfe": 2}}
    sensor = calibrate("identity", 3 * random.poisson(8 * FIRST), link=link, **options)
    assert sensor.findings["photon_step"] == 3
    few = random.random((32, 32)) < 0.1 * LATER
    later = recover_with_diagnostics("identity", 6 * few, calibration=sensor, **options)
    assert later.values.sum() == pytest.approx(2 * few.sum(), rel=0.05)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": RADON[::-1]}, "another instrument.*A differs"),
        ({"A": RADON[:320], "y": saturated(LATER)[:320]}, "640 readings.*320 readings"),
        ({"shape": (16, 64)}, "another instrument"),
        ({"column_major": True}, "another instrument"),
        ({"increasing": False}, "made with increasing=true"),
        ({"link": "srgb"}, "made with link=auto"),
        ({"link": "linear"}, "curved link"),
        ({"flat": 2}, "made without flat="),
        ({"calibration": 3}, "must be a file"),
    ],
)
def test_another_instrument_or_other_options_are_refused(bent, change, message):
    given = {"A": RADON, "y": saturated(LATER), "calibration": bent}
    with pytest.raises(UserError, match=message):
        recover(**QUICK | given | change)


def test_the_same_matrix_in_other_units_and_precision_is_accepted(bent):
    rounded = (255 * RADON.toarray()).round(3).astype(np.float32)
    y = saturated(LATER)
    assert psnr(rounded, y, calibration=bent) == pytest.approx(
        psnr(RADON, y, calibration=bent), abs=0.05
    )


def test_a_file_that_is_no_calibration_is_named_and_left_alone(bent, tmp_path):
    bent.save(good := tmp_path / "good.npz")
    fields = dict(np.load(good))
    np.savez(tmp_path / "newer.npz", **fields | {"format_version": 2})
    np.savez(tmp_path / "falling.npz", **fields | {"link": -fields["link"]})
    np.savez(tmp_path / "objects.npz", **fields | {"link": np.array([{}])})
    np.savez(tmp_path / "other.npz", y=np.ones(3))
    np.save(tmp_path / "array.npy", np.ones(3))
    (tmp_path / "cut.npz").write_bytes(good.read_bytes()[:-200])
    (tmp_path / "pickled.npz").write_bytes(pickle.dumps(fields))
    (tmp_path / "empty.npz").touch()
    for file in {*tmp_path.iterdir(), tmp_path / "absent.npz"} - {good}:
        words = {"newer": "format version 2", "absent": "no file"}.get(file.stem, "no calibration")
        with pytest.raises(UserError, match=words) as refusal:
            Sensor.load(file)
        assert file.name in str(refusal.value)


def test_the_first_format_still_opens():
    sensor = Sensor.load(Path(__file__).parents[1] / "released/calibration_1.npz")
    assert sensor.straightened(torch.tensor([[1.0, 2.0]])).tolist() == [[2.5, 7.0]]
    assert (sensor.lag, sensor.knows_zero, sensor.findings) == (0.25, True, {"link": "bent"})


def test_a_volume_has_one_link_which_a_resumed_run_does_not_learn_again(
    tmp_path, monkeypatch, no_curve_is_fitted
):
    beam, ellipses = Beam(np.radians(np.arange(0, 180, 7.5)), 32, 15.5), random_ellipses(14, 1, 3)
    depths = np.array([0.5, 1, 0.75])[:, None, None] * line_integrals(ellipses, beam) / 10
    counts = (np.exp(-0.4 * depths) + np.exp(-1.6 * depths)) / 2
    np.save(file := tmp_path / "counts.npy", counts)
    options = {"angles": "0:180", "flat": 1, "centre": 15.5, "method": {"nfe": 6, "faults": False}}
    request = Request(None, str(file), None, options | {"stack": "sinograms", "link": "monotone"})
    batches = Run(request, tmp_path / "out").batches()
    first = next(batches)
    batches.close()

    no_curve_is_fitted()
    solved, solve = [], Scan.solve
    monkeypatch.setattr(Scan, "solve", lambda job, k: solved.append(k) or solve(job, k))
    slices = list(Run(request, tmp_path / "out").batches())
    assert solved == [2]
    np.testing.assert_array_equal(slices[0].values, first.values)
    assert {one.sensor[0]["link"] for one in slices} == {"bent"}
    straightened = first.calibration[0].straightened(-torch.tensor(counts).log()).numpy()
    for one, expected, shaded in zip(slices, straightened, counts < 1, strict=True):
        assert sensors.correlation(one.link[0, shaded.ravel()], expected[shaded]) > 0.99999
    totals = [one.values.sum() for one in slices]
    assert 0.5 < totals[0] / totals[1] < np.log(counts[0]).sum() / np.log(counts[1]).sum()

    other = recover(None, counts[2, ::2], calibration=first.calibration[0], **options)
    assert sensors.correlation(other, picture(ellipses, 32)) > 0.99
    with pytest.raises(UserError, match=r"32 cells.*16 cells"):
        recover(None, counts[2], calibration=first.calibration[0], bin=2, **options)
