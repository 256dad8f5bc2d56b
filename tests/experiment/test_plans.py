"""What the shipped configurations are planned to take, with full-size models that lack weights."""

import json

import pytest
import torch
from diffusers import DDPMScheduler

from simdm_exp import hardware
from simdm_exp.components import build, choices, load_prior
from simdm_exp.experiment import budget
from simdm_exp.experiment.configure import compose
from simdm_exp.hardware import GB
from simdm_exp.priors import _diffusers_files, adm, diffusers_models
from simdm_exp.priors.base import Denoiser, Prediction
from simdm_exp.priors.cost import evaluation_cost
from simdm_exp.study._outlook import OPERATIONS_PER_PIXEL
from simdm_exp.study.configs import configure
from simdm_exp.study.estimate import estimate_seconds
from simdm_exp.study.inputs import Inputs
from simdm_exp.study.presets import load_table, table_names
from tests.priors.published import DDPM_CIFAR10, NCSNPP_FFHQ

HUB = {"google/ddpm-cifar10-32": DDPM_CIFAR10, "google/ncsnpp-ffhq-256": NCSNPP_FFHQ}


@pytest.fixture(scope="module")
def hollow(tmp_path_factory):
    """Loads a configuration's model as a run does, short of reading its weights."""
    folder, loaded = tmp_path_factory.mktemp("hub"), {}

    def from_hub(repository, *names):
        name = next(name for name in names if ".index" not in name)
        unet = HUB[repository] | {"_class_name": "UNet2DModel"}
        content = unet if name == "config.json" else dict(DDPMScheduler().config)
        (folder / name).write_text(json.dumps(content))
        return folder / name

    def load(model):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(_diffusers_files, "fetch_from_hub", from_hub)
            patch.setattr(adm.Checkpoint, "locate", lambda _: folder)
            for module in (adm, diffusers_models):
                patch.setattr(module, "read_state", lambda _: {})
                patch.setattr(module, "load_strictly", lambda *_: None)
                patch.setattr(module, "sha256", lambda _: "")
            if (key := model.model_dump_json()) not in loaded:
                loaded[key] = load_prior(model).prepare(torch.device("meta"))
        return loaded[key]

    return load


def plan(config, hollow, card):
    method = build(config.method, "method")
    link = build(config.measurement, "measurement", sigma=config.measurement.sigma)
    prior = method.own_prior() or hollow(config.model)
    needs = budget.demand(config, method, link, prior)
    free = card * GB - hardware.CUDA_CONTEXT - sum(tensor.nbytes for tensor in prior.parameters())
    sizes = range(1, prior.batch_size(config.dataset.shape) + 1)
    return budget.divide(free, needs, sizes), needs, free


def test_every_run_of_the_paper_profile_is_planned_to_fit(hollow, caplog):
    jobs = {job.key: job for name in table_names() for job in load_table(name, "paper", {}).jobs}
    for config in map(configure, jobs.values()):
        for card in (24, 12) if config.dataset.name == "ffhq" else (24,):
            chosen, needs, free = plan(config, hollow, card)
            assert needs.total(*chosen) <= budget.USABLE_SHARE * free, (config, card)
            assert card == 12 or chosen.matrix >= needs.matrix, "a 24 GB card holds all of A"
    assert "cannot be counted" not in caplog.text


@pytest.mark.parametrize("name", sorted({*choices("model")} - {"diffusers"}))
def test_every_shipped_model_is_counted(hollow, name):
    config = compose(["dataset=cifar10" if "cifar" in name else "dataset=ffhq", f"model={name}"])
    cost = evaluation_cost(hollow(config.model), config.dataset.shape)
    assert min(cost) > 4 * config.n
    announced = OPERATIONS_PER_PIXEL[name] * config.n / 3
    assert announced == pytest.approx(cost.operations, rel=0.01)


def test_the_default_imagenet_model_is_planned_with_its_classifier(hollow, monkeypatch):
    config, faces = (compose([f"dataset={name}", "method=dps_l"]) for name in ("imagenet", "ffhq"))
    unguided = compose(["dataset=imagenet", "model=adm_imagenet_uncond"])
    ffhq, unet, guided = (
        evaluation_cost(hollow(c.model), (3, 256, 256)) for c in (faces, unguided, config)
    )
    assert unet.operations / ffhq.operations == pytest.approx(5.8, abs=0.1)
    assert guided.operations > 1.1 * unet.operations
    chosen, needs, _ = plan(config, hollow, 24)
    assert (chosen.batch_size, needs.total(4, needs.matrix) > 28 * GB) == (2, True)

    monkeypatch.setattr("simdm_exp.study.inputs.load_prior", hollow)
    monkeypatch.setattr("simdm_exp.study.estimate.is_slow_on_this_device", lambda *_: False)
    seconds = [
        estimate_seconds(c, 1, Inputs().network(c, costed=True), "paper") for c in (faces, config)
    ]
    assert seconds[1] > 5 * seconds[0]


def test_on_a_small_card_only_a_method_with_many_products_gives_up_its_batch_for_a(hollow):
    card = 12 * 2**30 / GB
    few, many = (compose(["dataset=ffhq", f"method={name}"]) for name in ("sim_dmis", "qcs_sgm"))
    chosen, needs, _ = plan(few, hollow, card)
    assert (chosen.batch_size, chosen.matrix < needs.matrix) == (4, True)
    assert plan(many, hollow, card)[0].batch_size == 1
    assert plan(compose(["dataset=ffhq", "method=daps_l"]), hollow, card)[1].fixed > 8 * 24576**2


class Chain(Denoiser):
    """Ten layers. `around` may wrap them in something that is harder to count."""

    def __init__(self, around=lambda layers, x: layers(x)):
        super().__init__("chain")
        layers = [m for _ in range(10) for m in (torch.nn.Conv2d(3, 3, 1), torch.nn.Tanh())]
        self.layers, self.around = torch.nn.Sequential(*layers).requires_grad_(False), around

    def _predict(self, x, s, labels):
        return Prediction(self.around(self.layers, x))


SHAPE, CHAIN_OPERATIONS, IMAGE_BYTES = (3, 64, 64), 10 * 2 * 9 * 64 * 64, 4 * 3 * 64 * 64


def test_the_cost_of_a_chain_of_layers_is_its_closed_form():
    prior = Chain()
    assert evaluation_cost(prior, SHAPE) == (CHAIN_OPERATIONS, 2 * IMAGE_BYTES)
    kept = evaluation_cost(prior, SHAPE, with_gradient=True).peak_bytes / IMAGE_BYTES
    assert 11 <= kept < 12.1  # each tanh's output, and one or two gradients
    assert prior.evaluations == 0


def test_a_gradient_inside_the_evaluation_is_counted():
    @torch.enable_grad()
    def gradient(layers, x):
        x = x.detach().requires_grad_()
        return torch.autograd.grad(layers(x).sum(), x)[0]

    operations, peak = evaluation_cost(Chain(gradient), SHAPE)
    assert (operations, peak // IMAGE_BYTES >= 11) == (2 * CHAIN_OPERATIONS, True)


def test_a_network_that_branches_on_its_values_is_counted_on_data():
    prior = Chain(lambda layers, x: x if x.sum() > 1 else layers(x))
    assert evaluation_cost(prior, SHAPE) == (CHAIN_OPERATIONS, 2 * IMAGE_BYTES)
    assert prior.evaluations == 0


def test_a_count_that_fails_is_reported_with_its_cause(caplog):
    assert evaluation_cost(Chain(lambda layers, x: x.view(7)), SHAPE) is None
    assert "cannot be counted (shape '[7]' is invalid" in caplog.text
