import doctest
import inspect
import math
import re

import numpy as np
import pytest
import torch

import simdm_exp
from simdm_exp.components import CONF, build, choices
from simdm_exp.experiment.configure import compose
from simdm_exp.experiment.identity import FIRST_RELEASED
from simdm_exp.moved import released_name
from simdm_exp.randomness import Noise
from simdm_exp.sensing._transfer import Transferred, on_device
from simdm_exp.sensing.complex import ComplexGaussianOperator
from simdm_exp.sensing.gaussian import GaussianOperator
from tests.support import CPU, ROOT, python


def test_the_names_are_listed_before_torch_is_loaded():
    code = (
        "import sys, simdm_exp as s; print(set(s.__all__) <= set(dir(s)), 'torch' in sys.modules)"
    )
    assert python("-c", code).stdout.split() == ["True", "False"]


@pytest.mark.parametrize("name", simdm_exp.__all__)
def test_each_is_documented_and_typed_and_its_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    thing = getattr(simdm_exp, name)
    assert f"`{name}`" in (ROOT / "docs/api.md").read_text("utf-8")
    assert not thing.__doc__.startswith(f"{name}(")
    if inspect.isfunction(thing):
        signature = inspect.signature(thing)
        types = [
            signature.return_annotation,
            *(p.annotation for p in signature.parameters.values()),
        ]
        assert signature.empty not in types
    examples = doctest.DocTestParser().get_doctest(
        thing.__doc__, {name: thing, "torch": torch}, name, None, 0
    )
    assert not doctest.DocTestRunner().run(examples).failed


def test_a_later_setting_of_any_choice_will_rename_no_folder():
    files = (file for file in CONF.glob("*/*.yaml") if file.parent.name != "logger")
    texts = "".join(file.read_text("utf-8") for file in files)
    targets = re.findall(r"_target_: (simdm_exp\S+)", texts)
    released = {released_name(target).removeprefix("simdm_exp.") for target in targets}
    assert len(released) > 30
    assert released <= FIRST_RELEASED.keys()


@pytest.mark.parametrize("kind", choices("operator"))
def test_recover_takes_each_of_our_operators(kind, images):
    x = torch.nn.functional.avg_pool2d(images[2:3].mean(1, keepdim=True), 2)
    settings = compose([f"operator={kind}", "dataset.size=16"]).operator
    m = 200 if kind not in ("complex", "coded_diffraction") else 512
    operator = build(settings, "operator", m=m, n=256, seed=0, device=CPU)
    y = operator(x).abs() if operator.is_complex else operator(x)
    found = simdm_exp.recover(operator, y, shape=(16, 16))
    assert abs(np.corrcoef(found.flatten(), x.flatten())[0, 1]) > 0.9


@pytest.mark.parametrize(
    ("denoiser", "pixels"),
    [
        (lambda x, s: x / (1 + s**2), None),
        (lambda x, s: x / (1 + s[:, None, None, None] ** 2), None),
        (lambda x, s: x.numpy() / (1 + math.pow(s, 2)), None),
        (lambda x, s: 0.5 + (x - 0.5) * 0.25 / (0.25 + s**2), "unit"),
    ],
)
def test_every_convention_gives_the_same_prior(denoiser, pixels):
    x, s = Noise(range(4), CPU).normal(1, 4, 4), torch.tensor([0.1, 0.5, 1.0, 2.0])
    prior = simdm_exp.as_prior(denoiser, pixels)
    torch.testing.assert_close(prior(x, s), x / (1 + s.view(-1, 1, 1, 1) ** 2))
    assert prior.evaluations == 4


def test_a_denoiser_that_returns_no_images_is_refused():
    with pytest.raises(simdm_exp.UserError, match=r"returns the shape \(\)"):
        simdm_exp.as_prior(lambda x, s: x.sum())(torch.ones(2, 1, 4, 4), torch.ones(2))


def test_recover_takes_a_denoiser_of_deepinv(images):
    from deepinv.models import TVDenoiser

    denoiser, x, s = TVDenoiser(n_it_max=20), images[2:3], torch.tensor([0.2])
    expected = 2 * TVDenoiser(n_it_max=20)((x + 1) / 2, s / 2) - 1
    torch.testing.assert_close(simdm_exp.as_prior(denoiser)(x, s), expected)
    A = torch.randn(1500, 3072)
    options = {"model": denoiser, "method": {"name": "sim_amp", "relay": False}}
    found = simdm_exp.recover(A, A @ x.flatten(), shape=(3, 32, 32), **options)
    assert np.corrcoef(found.flatten(), x.flatten())[0, 1] > 0.9


@pytest.mark.parametrize("kind", [GaussianOperator, ComplexGaussianOperator])
def test_an_operator_of_another_device_keeps_its_products_and_traits(kind):
    held = kind(40, 256, 0, CPU)
    moved, x = Transferred(held, CPU), torch.randn(2, 256)
    torch.testing.assert_close(moved.adjoint(moved(x)), held.adjoint(held(x)))
    assert (moved.iid, moved.is_complex, moved.norm) == (held.iid, held.is_complex, held.norm)
    assert on_device(held, CPU) is held
    assert on_device(held, torch.device("meta")).device.type == "meta"
