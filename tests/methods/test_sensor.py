"""A sensor's faults are found where they are, and only there."""

import json

import numpy as np
import pytest
import scipy.signal
import scipy.sparse
import scipy.special
import torch
from PIL import Image, ImageDraw

from benchmarks import sensors
from benchmarks.faults import FAULTS, light
from simdm_exp import recover, recover_with_diagnostics
from simdm_exp.errors import UserError
from simdm_exp.methods.batches import joined
from simdm_exp.methods.estimate import Estimate, Note
from simdm_exp.methods.ours.pnp import _warped_process, covariance
from simdm_exp.methods.ours.pnp._intervals import Intervals
from simdm_exp.methods.ours.pnp.calibration import Calibrator
from simdm_exp.methods.ours.pnp.curve import bent
from simdm_exp.methods.ours.pnp.model import GaussianProcess
from simdm_exp.methods.ours.pnp.wiener_fit import WienerFit
from simdm_exp.methods.ours.sensor import least_squares, validation
from simdm_exp.methods.ours.sensor.learning import SensorLearner
from simdm_exp.methods.ours.sensor.model import SensorModel
from simdm_exp.methods.ours.sensor.rule import Gain, gain_in_residuals
from simdm_exp.priors.base import OffsetPrior
from simdm_exp.priors.relay import shipped_prior
from simdm_exp.priors.spectrum import dct_matrix
from simdm_exp.sensing.instruments._lagged import Lagged
from simdm_exp.sensing.instruments.convolution import Convolution
from simdm_exp.sensing.instruments.sparse import SparseOperator
from tests.recovery.commands import run_recover
from tests.support import CPU

X = sensors.grey_pictures(None, 32, 4)[2]
BOX = np.ones((5, 5))


def model_for(matrix, side=32):
    return GaussianProcess(SparseOperator(scipy.sparse.csr_array(matrix), CPU), (1, side, side))


def choose_sensor(model, y):
    return SensorLearner(model, OffsetPrior(shipped_prior(CPU))).with_faults(y[None]).sensor


def findings(matrix, y):
    sensor = choose_sensor(model_for(matrix), torch.tensor(y))
    return {name: found.value for name, found in sensor.findings.items()}


def test_a_held_out_prediction_is_the_closed_form_one(monkeypatch):
    monkeypatch.setattr(least_squares, "TOLERANCE", 1e-9)
    matrix = sensors.matrix("radon", 96, 16)
    model, y = model_for(matrix, 16), torch.tensor(matrix @ X[::2, ::2].ravel() + 3)
    folds = validation.CrossValidation(model, y)
    rows = torch.tensor(matrix.toarray()) @ torch.kron(*[dct_matrix(16, CPU)] * 2).double().T
    free = torch.stack([model.row_sums, torch.ones_like(y)])
    kernel = rows * model.covariance.variance.flatten() @ rows.T + 1e6 * free.T @ free
    out = folds.fold == 1
    known = kernel[~out][:, ~out] + folds.noise**2 * torch.eye(int((~out).sum()))
    expected = kernel[out][:, ~out] @ torch.linalg.solve(known, y[~out])
    found = folds.held_out(SensorModel.plain(model.operator))[out]
    torch.testing.assert_close(found, expected, atol=0.01, rtol=0)


def test_a_lagged_operator_is_its_matrix():
    operator = Lagged(SparseOperator(scipy.sparse.eye_array(3, format="csr"), CPU), 0.25)
    matrix = torch.tensor([[1, 0, 0], [0.25, 0.75, 0], [0, 0.25, 0.75]])
    torch.testing.assert_close(operator(torch.eye(3)).T, matrix)
    torch.testing.assert_close(operator.adjoint(torch.eye(3)), matrix)
    ahead = Lagged(operator.inner, -0.25)
    torch.testing.assert_close(ahead(torch.eye(3)).T, matrix.flip(0, 1))
    torch.testing.assert_close(ahead.adjoint(torch.eye(3)), matrix.flip(0, 1))


NO_EVIDENCE = pytest.mark.xfail(strict=True, reason="a linear solve absorbs it into the picture")


@pytest.mark.parametrize(
    ("kind", "fault", "expected"),
    [
        ("hadamard", "2% dropped to 0", {"set_aside": 10}),
        ("blur", "0.4% spikes", {"set_aside": 2}),
        ("radon", "10% drift", {"drift": pytest.approx(0.1, abs=0.01)}),
        ("hadamard", "10% drift", {"drift": pytest.approx(0.1, abs=0.01)}),
        ("speckle", "20% lag", {"lag": pytest.approx(0.2, abs=0.05)}),
        pytest.param("blur", "10% drift", {"drift": pytest.approx(0.1, 0.5)}, marks=NO_EVIDENCE),
        pytest.param("blur", "20% lag", {"lag": pytest.approx(0.2, 0.5)}, marks=NO_EVIDENCE),
    ],
)
def test_a_fault_is_found_and_measured(kind, fault, expected):
    matrix = sensors.matrix(kind, 512, 32)
    assert findings(matrix, FAULTS[fault](light(kind, matrix, X))) == expected


@pytest.mark.parametrize(
    ("kind", "link"),
    [("speckle", "cubic"), ("speckle", "clipped"), ("hadamard", "cubic"), ("blur", "1-bit")],
)
def test_a_bent_or_coarse_link_is_no_fault(kind, link):
    matrix = sensors.matrix(kind, 400, 32)
    assert findings(matrix, sensors.read(matrix @ X.ravel(), link, 0).y + 3) == {}


def test_the_steep_end_of_a_curve_is_not_wild():
    matrix = sensors.matrix("hadamard", 400, 32)
    assert findings(matrix, sensors.read(matrix @ sensors.phantom(32, 2).ravel(), "exp", 0).y) == {}


def test_strokes_of_text_are_not_spikes():
    canvas, matrix = Image.new("L", (32, 32)), sensors.matrix("mask", 400, 32)
    ImageDraw.Draw(canvas).text((2, 8), "Kx7", 255)
    assert findings(matrix, light("mask", matrix, np.array(canvas) / 255)) == {}


def test_the_command_says_what_it_found_and_gives_the_clean_picture(tmp_path, capsys):
    clean = light("hadamard", sensors.matrix("hadamard", 512, 32), X)
    y = FAULTS["10% drift"](clean)
    y[300] = -9999
    np.save(tmp_path / "y.npy", [clean, y])
    options = ["patterns=hadamard", "order=sequency", "shape=32x32", "method.nfe=8"]
    run_recover(f"y={tmp_path}/y.npy", f"output_dir={tmp_path}", *options)
    said = capsys.readouterr().out
    assert "Picture 1: 1 reading was set aside" in said
    assert "The source drifted by" in said
    first, second = json.loads((tmp_path / "diagnostics.json").read_text())["images"]
    plain = {"link": "straight", "noise": pytest.approx(0.02, abs=0.01)}
    assert first["sensor"] == plain
    assert second["sensor"] == plain | {"set_aside": 1, "drift": pytest.approx(0.1, abs=0.01)}
    good, mended = (sensors.fitted_psnr(x, X) for x in np.load(tmp_path / "images.npy"))
    assert mended > good - 1


def test_a_reading_that_is_set_aside_has_no_z_unless_faults_are_off():
    matrix = sensors.matrix("radon", 400, 32)
    y = light("radon", matrix, X)
    y[77] *= 30
    for faults, aside in ((True, [77]), (False, [])):
        method = {"nfe": 2, "faults": faults}
        result = recover_with_diagnostics(matrix, y, (32, 32), pixels="unit", method=method)
        assert np.isnan(result.z[0]).nonzero()[0].tolist() == aside


def test_every_tensor_of_the_search_is_made_on_the_device_of_the_data():
    matrix = sensors.matrix("radon", 256, 16)
    y = FAULTS["0.4% spikes"](FAULTS["10% drift"](light("radon", matrix, X[::2, ::2])))
    model, y = model_for(matrix, 16), torch.tensor(y)
    with torch.device("meta"):  # a tensor that is made without naming a device cannot be used
        assert choose_sensor(model, y).findings.keys() == {"set_aside", "drift"}


def test_the_misfit_is_a_quadratic_form_however_early_the_solver_stops(monkeypatch):
    """Under a blur, an offset and the picture's mean all but cancel."""
    monkeypatch.setattr(covariance, "MOST_TABULATED_ROWS", 0)
    monkeypatch.setattr(covariance, "MOST_MODES", 8)
    operator = Convolution(torch.tensor(BOX / 25)[None], (1, 36, 36), (32, 32), CPU)
    fit, t = WienerFit(GaussianProcess(operator, (1, 36, 36)), 1.0), torch.tensor(X).flatten() + 5
    for noise in (1e-4, 1e-6, 1e-7):
        fit.update_sites(
            Intervals(t, t, torch.full_like(t, noise)), torch.stack([t, torch.ones_like(t)])
        )
        size = float(fit.quadratic_form.abs().max())
        torch.testing.assert_close(
            fit.quadratic_form, fit.quadratic_form.T, atol=1e-6 * size, rtol=0
        )
        assert torch.linalg.eigvalsh(fit.quadratic_form).min() > -1e-6 * size


@pytest.mark.parametrize("seed", range(12))
def test_no_finite_input_diverges(seed, monkeypatch):
    random = np.random.default_rng(seed)
    monkeypatch.setattr(covariance, "MOST_TABULATED_ROWS", 1536 * (seed % 2))
    side, kind = int(random.choice([16, 32])), ("radon", "hadamard", "blur", "mask")[seed // 3]
    matrix = sensors.matrix(kind, int(random.integers(40, 200)), side)
    z = matrix @ sensors.grey_pictures(None, side, 4)[seed % 4].ravel()
    y = sensors.read(z, random.choice(list(sensors.LINKS)), seed, 10 ** random.uniform(-6, 0)).y
    y = FAULTS[random.choice(list(FAULTS))](y + random.choice([0, 1e4]))
    y[random.integers(len(y), size=random.choice([0, 1, 30]))] = 10 ** random.uniform(0, 60)
    method = {"name": "sim_pnp", "nfe": 2}
    result = recover_with_diagnostics(matrix, y, (side, side), pixels="unit", method=method)
    assert "diverged" not in result.notes[0]
    assert np.isfinite(result.images).all()


def test_zeros_around_a_kernel_change_nothing():
    y = scipy.signal.convolve2d(X, BOX / 25, "valid")
    tight, padded = (recover(y=y, psf=psf, method={"nfe": 2}) for psf in (BOX, np.pad(BOX, (9, 8))))
    np.testing.assert_allclose(padded, tight, atol=1e-4)


def test_strength_trades_the_readings_for_the_prior():
    matrix = sensors.matrix("mask", 1024, 32)
    y = sensors.read(matrix @ X.ravel(), "linear", 0, 0.2).t
    options = {"pixels": "unit", "method": {"nfe": 6}}
    weak, strong = (recover(matrix, y, (32, 32), strength=s, **options) for s in (0.1, 10))
    assert sensors.correlation(weak, y) > sensors.correlation(strong, y) + 0.005
    with pytest.raises(UserError, match="no strength="):
        recover(matrix, y, (32, 32), strength=2, method="sim_dms", check=False)


def rings(y, cells=32):
    return y * np.resize(1 + 0.05 * np.random.default_rng(0).standard_normal(cells), len(y))


def test_cells_that_differ_in_gain_are_found_and_a_centred_disc_is_not_taken_for_them():
    matrix = sensors.matrix("radon", 768, 32)
    assert findings(matrix, rings(light("radon", matrix, X))) == {"cells": 32}
    disc = np.hypot(*np.indices((32, 32)) - 15.5) < 12
    assert findings(matrix, light("radon", matrix, disc)) == {}


def test_lag_is_found_on_hadamard_patterns_and_a_lead_in_a_scan():
    matrix = sensors.matrix("hadamard", 512, 32)
    y = FAULTS["20% lag"](sensors.read(matrix @ X.ravel(), "linear", 0).t)
    assert findings(matrix, y) == {"lag": pytest.approx(0.2, abs=0.05)}
    matrix = sensors.matrix("radon", 768, 32)
    y = FAULTS["20% lag"](light("radon", matrix, X)[::-1])[::-1].copy()
    assert findings(matrix, y) == {"lag": pytest.approx(-0.2, abs=0.07)}


def test_the_one_large_coefficient_of_a_checkerboard_is_not_a_spike():
    matrix, board = sensors.matrix("hadamard", 400, 32), (np.indices((32, 32)) // 8).sum(0) % 2
    assert findings(matrix, sensors.read(matrix @ board.ravel(), "linear", 0, 0.002).t) == {}


@pytest.mark.parametrize("kind", ["blur", "radon"])
def test_a_curve_that_only_sharpens_edges_is_not_adopted(kind):
    matrix = sensors.matrix(kind, 400, 32)
    y = sensors.read(matrix @ sensors.phantom(32, 1).ravel(), "linear", 1).y
    learner = SensorLearner(model_for(matrix), OffsetPrior(shipped_prior(CPU)))
    assert not learner.without_faults(torch.tensor(y)[None]).calibration.is_bent


def test_the_rule_wants_a_gain_that_is_both_significant_and_material():
    y = torch.randn(4000, generator=torch.Generator().manual_seed(0))
    assert gain_in_residuals(0.2 * y, 0 * y, y) == pytest.approx((56.5, 0.25), rel=0.05)
    assert not gain_in_residuals(0.02 * y, 0 * y, y).suffices()
    assert not gain_in_residuals(0.9 * y[:6], 0 * y[:6], y[:6]).suffices()


def test_a_rival_weighs_a_half_if_its_gain_is_just_enough():
    weights = [Gain(10, size).probability(0.5) for size in (0, 0.4, 0.5, 0.6, 1)]
    assert weights == pytest.approx(scipy.special.expit([-5, -1, 0, 1, 5]))


def test_an_imposed_curve_is_not_ranked_above_the_straight_link_that_is_true():
    matrix, x = sensors.matrix("radon", 400, 32), sensors.phantom(32, 1)
    y, method = light("radon", matrix, x), {"nfe": 8, "faults": False}
    straight, curved = (
        recover_with_diagnostics(matrix, y, x.shape, pixels="unit", link=link, method=method)
        for link in ("linear", "monotone")
    )
    assert sensors.correlation(straight.images, x) > sensors.correlation(curved.images, x)
    assert straight.detail_error[0] < curved.detail_error[0]


def test_a_curve_does_not_jump_where_its_free_correction_sets_in(monkeypatch):
    calls = []
    monkeypatch.setattr(_warped_process, "bent", lambda *given: calls.append(given) or bent(*given))
    matrix = sensors.matrix("speckle", 400, 32)
    y = sensors.read(matrix @ X.ravel(), "kinked", 0).y
    Calibrator(model_for(matrix), torch.tensor(y)[None], 1.0, None).bent(1, if_promising=False)
    usual, free = (bent(*calls[0][:3], chance_gain) for chance_gain in (1e9, 1e-9))
    gain = free[1] - usual[1]
    below, above = (bent(*calls[0][:3], gain * share)[0].steps for share in (0.999, 1.001))
    assert (below - above).norm() < 0.01 * (free[0].steps - usual[0].steps).norm()


@pytest.mark.parametrize(("count", "verdict"), [(10, "reliable"), (25, "right in outline")])
def test_as_many_outliers_as_are_allowed_lower_the_verdict(count, verdict):
    matrix = sensors.matrix("speckle", 512, 32)
    y = light("speckle", matrix, X)
    y[::20][:count] += 30 * y.std()
    method = {"nfe": 6, "faults": ["outliers"]}
    options = {"pixels": "unit", "link": "linear", "method": method}
    result = recover_with_diagnostics(matrix, y, X.shape, **options)
    assert (result.sensor[0]["set_aside"], result.verdict[0]) == (count, verdict)
    assert ("So many outliers" in result.notes[0]) == (count == 25)


def test_joined_estimates_keep_each_note_with_its_pictures():
    def part(*notes):
        count = len(notes[0][0])
        said = [Note(torch.tensor(whom), text) for whom, text in notes]
        return Estimate(torch.ones(count, 1, 8, 8), notes=said, sensor=[{"of": count}] * count)

    whole = joined([part(([True, False], "a")), part(([True], "b"), ([True], "a"))])
    notes = {text: whom.tolist() for whom, text, _ in whole.notes}
    assert notes == {"a": [True, False, True], "b": [False, False, True]}
    assert (len(whole.images), whole.error) == (3, None)
    assert [found["of"] for found in whole.sensor] == [2, 2, 1]
