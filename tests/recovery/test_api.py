import inspect
import pydoc
from typing import get_type_hints

import numpy as np
import pytest
import scipy.fft
import scipy.linalg
import scipy.ndimage
import scipy.stats
import torch

import simdm_exp
from simdm_exp.data.folders import DEMO
from simdm_exp.methods.paper.sim import SimDms
from simdm_exp.metrics.scores import cosine, psnr
from simdm_exp.recovery import api
from simdm_exp.recovery.jobs.keywords import Keywords
from simdm_exp.recovery.options import Options
from tests.support import load_images

SHAPE, N, M = (3, 16, 16), 768, 500
RNG = np.random.default_rng(0)
A = RNG.standard_normal((M, N))
X = load_images(DEMO, SHAPE)
Z = X.flatten(1).numpy() @ A.T


def quality(pictures, images=X):
    return psnr(2 * torch.as_tensor(pictures) - 1, images).mean()


def recover(matrix=A, y=Z, shape=SHAPE, **options):
    return simdm_exp.recover(matrix, y, shape=shape, **options)


def test_every_spelling_of_the_bits_gives_the_same_pictures():
    expected = recover(y=np.sign(Z))
    assert (expected.shape, expected.dtype) == ((4, *SHAPE), np.float32)
    assert 0 <= expected.min() < expected.max() <= 1
    assert quality(expected) > 20
    for y in (Z > 0, np.uint8(Z > 0) * 200 + 7, (Z > 0).T, (Z > 0).tolist()):
        np.testing.assert_array_equal(recover(y=y), expected)
    np.testing.assert_array_equal(recover(y=Z < 0, increasing=False), expected)
    np.testing.assert_allclose(recover(y=Z[2] > 0), expected[2:3], atol=2e-3)
    tensors = recover(torch.tensor(A, requires_grad=True), torch.tensor(Z > 0), batch_size=3)
    torch.testing.assert_close(tensors, torch.tensor(expected), atol=2e-3, rtol=0)


def test_the_typed_keywords_are_the_options():
    """A new option needs its line in recovery/jobs/keywords.py."""
    types = get_type_hints(Options)
    options = {name: types[name] for name in Options.model_fields if name != "shape"}
    assert get_type_hints(Keywords) == options


@pytest.mark.parametrize("name", ["recover", "recover_with_diagnostics", "recover_in_batches"])
def test_help_shows_every_option_and_its_default(name):
    parameters = inspect.signature(getattr(api, name)).parameters
    shown = " ".join(pydoc.render_doc(getattr(api, name)).split())
    for option, field in Options.model_fields.items():
        assert parameters[option].default == field.default
        assert option == "shape" or field.description in shown


def test_the_callers_arrays_are_not_changed():
    matrix, y = torch.tensor(5 + A), torch.tensor(Z)
    recover(matrix, y, increasing=False)
    assert torch.equal(matrix, torch.tensor(5 + A))
    assert torch.equal(y, torch.tensor(Z))


ORTHOGONAL = scipy.fft.dct(np.eye(N), norm="ortho")[:, RNG.permutation(N)[:M]].T * RNG.choice(
    [-1, 1], N
)


@pytest.mark.parametrize(
    "matrix",
    [np.sign(A).astype(np.int8), A > 0, 1e-7 * A, ORTHOGONAL],
    ids=["+-1", "0/1", "tiny", "orthogonal"],
)
def test_kinds_of_matrix(matrix):
    z = X.flatten(1).numpy() @ matrix.T
    assert quality(recover(matrix, np.round(20 * np.tanh(scipy.stats.zscore(z, axis=1) / 4)))) > 20


@pytest.mark.parametrize(
    ("shape", "options", "flatten"),
    [
        ((16, 24), {}, lambda x: x.flatten(1)),
        ((16, 24), {"column_major": True}, lambda x: x.mT.flatten(1)),
        ((16, 24, 3), {}, lambda x: x.permute(0, 2, 3, 1).flatten(1)),
        ((16, 24, 3), {"column_major": True}, lambda x: x.mT.flatten(1)),
        ((3, 16, 24), {"column_major": True}, lambda x: x.mT.flatten(1)),
        ((3, 16, 24), {"pixels": "unit"}, lambda x: (x.flatten(1) + 1) / 2),
    ],
)
def test_pixel_layouts(shape, options, flatten):
    images = load_images(DEMO, (3 if len(shape) == 3 else 1, 16, 24))
    matrix = np.random.default_rng(1).standard_normal((M, images[0].numel()))
    assert (
        quality(recover(matrix, flatten(images).numpy() @ matrix.T, shape, **options), images) > 20
    )


def test_light_measured_from_black_gets_a_hint(caplog):
    recover(y=(X[2].flatten().numpy() + 1.3) @ A.T)
    assert "pixels=unit" in caplog.text


def test_other_methods_by_name_or_object():
    by_name = recover(method={"name": "sim_dms", "nfe": 5})
    np.testing.assert_array_equal(by_name, recover(method=SimDms(nfe=5)))
    assert 16 < quality(by_name) < quality(recover())


def with_nan(array):
    array = array.copy()
    array[1, 6] = np.nan
    return array


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"y": Z[:, 1:]}, "A has 500 rows"),
        ({"matrix": A.T}, "Transpose A"),
        ({"shape": (3, 16, 17)}, "768 columns.*816"),
        ({"shape": (2, 16, 24)}, "not an image's"),
        ({"shape": (3, 8, 32)}, "out of range"),
        ({"y": Z * np.nan}, "readings are missing"),
        ({"matrix": with_nan(A)}, "NaN.*row 2, column 7"),
        ({"y": np.ones(M)}, "constant"),
        ({"y": Z + 0j}, "real numbers"),
        ({"matrix": np.ones((M, N))}, "equal"),
        ({"y": np.abs(Z), "link": "monotone"}, "phase retrieval"),
        ({"y": Z**2, "method": "sim_dms"}, "phase retrieval"),
        ({"link": "even", "method": "sim_pnp"}, "even link"),
        ({"same_sensor": True, "method": "sim_amp"}, "only sim_pnp"),
        ({"psf": np.ones((3, 3))}, "not matrix and psf"),
        ({"matrix": None}, "Give one of"),
        ({"bin": 2}, "leaves 8x8 pixels"),
        ({"dark": [1, 2, 3]}, "dark has 3 values"),
        ({"dark": "nan"}, "finite"),
        ({"y": Z[:, ::-1]}, "do not belong together"),
        ({"method": "dps_n"}, "must be told the link"),
        ({"method": "magic"}, "Choose from"),
        ({"model": "dps_ffhq"}, "model=compact"),
        ({"colour": True}, "no setting colour"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        recover(**arguments)


FAR_FROM_IID = {
    "blurred patterns": scipy.ndimage.gaussian_filter1d(A, 1, axis=1),
    "drifting rows": A.cumsum(0),
    "repeated rows": np.tile(A[:100], (5, 1)),
    "low rank": A[:, :50] @ A[:50],
    "unequal rows": A * np.exp(RNG.standard_normal((M, 1))),
    "row offsets": A + 0.3 * RNG.standard_normal((M, 1)),
    "column offsets": A + 0.3 * RNG.standard_normal(N),
    "plain DCT": scipy.fft.dct(np.eye(N), norm="ortho").T[:M],
    "plain Hadamard": scipy.linalg.hadamard(1024)[:M, :N],
}


@pytest.mark.parametrize("name", FAR_FROM_IID)
def test_sim_amp_refuses_a_matrix_far_from_iid(name):
    matrix = FAR_FROM_IID[name]
    with pytest.raises(ValueError, match=r"too far from an i\.i\.d\..*method=auto"):
        recover(matrix, X.flatten(1).numpy() @ matrix.T, method="sim_amp")


@pytest.mark.parametrize("name", ["drifting rows", "repeated rows", "unequal rows", "plain DCT"])
def test_by_default_such_a_matrix_is_recovered(name):
    matrix = FAR_FROM_IID[name]
    pictures = recover(matrix, X[:1].flatten(1).numpy() @ matrix.T)
    assert np.corrcoef(pictures.ravel(), X[0].ravel())[0, 1] > 0.7


@pytest.mark.parametrize("matrix", [A, A > 0, ORTHOGONAL], ids=["normal", "0/1", "orthogonal"])
def test_auto_is_sim_amp_on_an_iid_matrix_whatever_check_says(matrix, caplog):
    y = np.sign(scipy.stats.zscore(X[:1].flatten(1).numpy() @ matrix.T, axis=1))
    expected = recover(matrix, y, method="sim_amp")
    with caplog.at_level("INFO", "simdm_exp"):
        np.testing.assert_array_equal(recover(matrix, y), expected)
    assert caplog.text.count("method=auto chose sim_amp") == 1
    np.testing.assert_array_equal(recover(matrix, y, check=False), expected)


@pytest.mark.parametrize("method", ["sim_amp", {"name": "sim_dms", "nfe": 10}])
def test_the_estimated_error_follows_the_real_one(method):
    images, estimated, real = load_images(DEMO, (3, 32, 32)), [], []
    rng = np.random.default_rng(2)
    for m, link in [
        (120, np.sign),
        (600, np.sign),
        (600, lambda z: z + rng.standard_normal(z.shape)),
        (1500, np.tanh),
    ]:
        matrix = rng.standard_normal((m, 3072))
        y = link(torch.nn.functional.normalize(images.flatten(1)).numpy() @ matrix.T)
        result = simdm_exp.recover_with_diagnostics(matrix, y, (3, 32, 32), method=method)
        estimated += result.angle_error.tolist()
        real += cosine(2 * torch.tensor(result.images) - 1, images).acos().rad2deg().tolist()
    assert np.corrcoef(estimated, real)[0, 1] > 0.9
    assert np.abs(np.log(np.divide(estimated, real))).mean() < 0.15
