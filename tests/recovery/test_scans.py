import re
import shlex
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import tifffile
import torch

import simdm_exp
from benchmarks.ellipses import line_integrals, picture, random_ellipses
from benchmarks.scans import write_scan
from simdm_exp.errors import UserError
from simdm_exp.recovery.options import Options
from simdm_exp.recovery.result import UNTRUSTED, Recovery
from simdm_exp.recovery.scans import calibration
from simdm_exp.recovery.scans.beer import BeerLaw
from simdm_exp.recovery.scans.job import Scan
from simdm_exp.recovery.scans.shadow import Shadow
from simdm_exp.sensing.instruments.ct.beam import Beam
from tests.recovery.commands import run_recover
from tests.support import ROOT

FAN = {"geometry": "fan", "cell_size": 2.0, "source_to_axis": 200.0, "source_to_detector": 400.0}


def scanned(degrees, centre, radius=52, seed=0, **options):
    """Of 128 cells, with photon noise, zingers, rings and some beam hardening."""
    beam = Beam(np.radians(degrees), 128, centre, 200 if options else None)
    random, z = np.random.default_rng(seed), line_integrals(random_ellipses(radius, seed), beam)
    z *= 2 / z.max()
    counts = random.poisson(1e4 * np.exp(0.05 * z**2 - z) * random.normal(1, 0.005, 128))
    counts[random.random(z.shape) < 0.002] = 60_000
    return Scan(counts, Options(angles=degrees, flat=1e4, **options))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("degrees", "centre", "more"),
    [
        (np.arange(0, 180, 2), 69.3, {}),
        (np.arange(21) * 111.25 % 180, 58.1, {}),
        (np.arange(0, 120, 3), 60.6, {}),
        (np.arange(360, 0, -8), 66.8, {}),
        (np.linspace(0, 180, 91), 55.4, {"radius": 100}),
        (np.arange(0, 360, 4), 14.7, {"radius": 110}),
        (np.arange(0, 360, 12), 67.2, FAN),
        (np.arange(0, 210, 3), 61.9, FAN),
    ],
    ids=["half", "golden", "wedge", "full", "wide sample", "offset", "fan", "short fan"],
)
def test_the_axis_is_found_to_a_quarter_of_a_cell(degrees, centre, more, seed):
    assert abs(scanned(degrees, centre, seed=seed, **more).beam.centre - centre) < 0.25


def test_an_axis_outside_the_detector_is_refused():
    with pytest.raises(UserError, match="may lie outside"):
        scanned(np.arange(0, 360, 4), -15, radius=110)


@pytest.mark.parametrize("link", ["even", "srgb", "gamma", "photons"])
def test_a_link_that_no_scan_has_is_refused(link):
    with pytest.raises(UserError, match=f"link={link} is not a CT scan's"):
        Scan(np.eye(16), Options(angles="0:180", link=link))


def test_an_axis_that_the_views_leave_open_stays_in_the_middle(caplog):
    assert scanned(np.arange(0, 30, 3), 64).beam.centre == 63.5
    assert "do not fix the axis" in caplog.text


def test_the_field_takes_in_a_sample_that_is_wider_than_the_detector(caplog):
    assert scanned(np.arange(0, 180, 2), 63).survey.field == (128, 0)
    assert not caplog.text.count("wider")
    assert scanned(np.arange(0, 180, 2), 63, radius=100).survey.field.side >= 2 * 0.95 * 100
    assert "wider than the detector" in caplog.text


@pytest.mark.parametrize("darks", [1, 10])
def test_rows_of_air_and_rows_outside_the_beam_do_not_mislead(darks):
    beam, random = Beam(np.radians(np.arange(0, 180, 10)), 32, 16.3), np.random.default_rng(0)
    z = line_integrals(random_ellipses(12, 0), beam) / 15 * np.array([0, 0, 1])[:, None, None]
    light = np.array([0, 1e4, 1e4])[:, None, None] * np.ones((3, 10, 32))
    y, flat, dark = (
        random.poisson(100 + part) for part in (light[:, :1] * np.exp(-z), light, 0 * light)
    )
    scan = Scan(y, Options(angles=beam.angles, flat=flat, dark=dark[:, :darks]))
    assert (scan.survey.reference, scan.survey.field.margin) == (2, 0)
    assert abs(scan.beam.centre - 16.3) < 0.25
    cleaned = (scan.survey.law.cleaned(scan.sinograms.at(row, scan.rows)) for row in (1, 2))
    assert [Shadow.of(sinogram).empty for sinogram in cleaned] == [True, False]


def test_the_tooths_axis(reference):
    for views in (None, "::9"):
        scan = Scan(reference("data/instruments/tooth/tooth.h5"), Options(views=views))
        assert abs(scan.beam.centre - 295.5) < 0.25


def test_a_volume_has_one_scale_and_its_slices_do_not_depend_on_their_order():
    beam, ellipses = Beam(np.radians(np.arange(0, 180, 15)), 32, 16.3), random_ellipses(14, 0, 3)
    densities = np.array([0.03, 0.06, 0, np.nan])[:, None, None]
    counts = np.random.default_rng(0).normal(
        np.exp(-densities * line_integrals(ellipses, beam)), 2e-3
    )
    counts[2] = 1
    options = Options(angles=beam.angles, flat=1, cell_size=0.5, device="cpu")  # bit for bit
    first, second = Scan(counts, options), Scan(counts, options)
    volume = Recovery.joined([first.solve(piece) for piece in range(4)])
    true = densities[:2] * picture(ellipses, 32) / 0.5
    np.testing.assert_allclose(volume.values[:2].sum((1, 2, 3)), true.sum((1, 2)), rtol=0.02)
    assert np.abs(volume.values[:2, 0] - true).mean() < 0.03 * true.max()
    assert volume.images[0].sum() / volume.images[1].sum() == pytest.approx(0.5, abs=0.02)
    assert not volume.values[2:].any()
    assert list(volume.verdict[2:]) == [UNTRUSTED] * 2
    assert "flat is at or below the dark" in volume.notes[3]
    assert {found["unit"] for found in volume.sensor} == {"per unit of length"}
    second.solve(3)
    np.testing.assert_array_equal(second.solve(0).values, volume.values[:1])


def test_a_fans_line_integrals_are_recovered_from_python():
    beam, ellipses = Beam(np.radians(np.arange(0, 360, 24)), 32, 15, 200), random_ellipses(14, 1, 3)
    y = line_integrals(ellipses, beam)
    found = simdm_exp.recover(None, y, angles=beam.angles, **FAN)
    assert np.corrcoef(found.ravel(), picture(ellipses, 32).ravel())[0, 1] > 0.99


@pytest.mark.parametrize("counts", [True, False])
def test_a_bend_is_handed_on_in_the_units_of_its_slice(counts):
    z = np.random.default_rng(0).uniform(0, 3, 500)
    y = np.exp(0.1 * z**2 - z) if counts else z - 0.1 * z**2
    sensor = np.array([{"link": "bent"}])
    solved = Recovery(np.zeros((1, 1, 4, 4)), np.zeros(1), z[None], y[None], sensor=sensor)
    solved = replace(solved, link=z[None] / 7)
    law = BeerLaw(1.0 if counts else None, "auto")
    assert not calibration.is_false_bend(solved, y, law)
    assert calibration.is_false_bend(
        replace(solved, link=np.sqrt(1 + z - 0.1 * z**2)[None]), y, law
    )
    told = calibration.learned(solved, y, z, law)
    straight = told["link"].inverse(torch.tensor(y if told.get("increasing", True) else -y))
    np.testing.assert_allclose(straight, z, atol=2e-3)


def test_reading_takes_no_more_memory_for_more_slices(tmp_path):
    def peak(slices):
        write_scan(file := tmp_path / f"{slices}.h5", slices, 32, 40)
        tracemalloc.start()
        scan = Scan(file, Options(centre=15.5))
        for row in scan.rows[::4]:
            scan.sinograms.at(row, scan.rows[scan.rows > row])
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(20) * 1.1 > peak(400)


def test_the_walk_through(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page, names = (ROOT / "docs/ct.md").read_text("utf-8"), {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    run_recover(*shlex.split(re.search(r"```sh\nsimdm-recover (.*)", page)[1]))
    values, true = tifffile.imread("OUT/values.tif"), names["volume"]
    assert values.dtype == np.float32
    assert np.abs(values.reshape(true.shape) - true).mean() < 0.02 * true.max()
    assert values.sum() == pytest.approx(true.sum(), rel=0.02)
    axis = re.search(r"The axis is at cell (\S+)", capsys.readouterr().err)
    assert float(axis[1]) == pytest.approx(26, abs=0.25)
