"""What every method must do."""

from dataclasses import replace

import pytest
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

from simdm_exp.components import CONF, load_choice, load_prior
from simdm_exp.errors import UserError
from simdm_exp.methods.base import Problem
from simdm_exp.metrics.scores import psnr
from simdm_exp.priors.compact import CompactPrior
from simdm_exp.sensing.complex import ComplexGaussianOperator
from simdm_exp.sensing.even_links import Magnitude
from simdm_exp.sensing.gaussian import GaussianOperator
from simdm_exp.sensing.links import Cubic, Linear, OneBit, Tanh, Uniform
from simdm_exp.sensing.structured import StructuredOperator
from tests.priors.published import tiny_adm
from tests.support import BRIEF, CPU, make_method, make_problem, solve

META = torch.device("meta")
every_method = pytest.mark.parametrize("name", BRIEF)
needs_cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA device")


# They iterate until converged, which reads values back. test_sim_pnp.py checks devices.
ITERATIVE = ("sim_pnp", "tv")


def problem_for(name, images, **options):
    told = {"norms": images.flatten(1).norm(dim=1)} if name == "tv" else {}
    return make_problem(images, link_for(name), 300, **told, **options)


def link_for(name):
    return Magnitude() if name == "amplitude_flow" else OneBit()


def test_these_tests_cover_every_method():
    assert {file.stem for file in (CONF / "method").glob("*.yaml")} == {*BRIEF, "dps", "daps"}
    assert [make_method("dps"), make_method("daps")] == [
        make_method("dps_n"),
        make_method("daps_n"),
    ]


# Python's defaults must give the released results; these YAML files are tuned for today's prior.
RETUNED = {
    "dps_n": {"one_bit_step": 0.3, "fading_step": 0.19},
    "dps_l": {"fading_step": 0.19},
    "daps_l": {"step": 0.1},
    "sim_amp": {"fit_link": True},
}


@every_method
def test_python_and_yaml_defaults_agree(name):
    method, form = make_method(name), {"knows_link": False} if name.endswith("_l") else {}
    assert method == type(method)(**form, **RETUNED.get(name, {}))


@pytest.mark.parametrize(
    ("name", "side", "nfe"),
    [
        ("dps_n", 32, 1000),
        ("daps_l", 256, 1000),
        ("qcs_sgm", 32, 1160),
        ("qcs_sgm", 256, 11555),
        ("sim_dmis", 32, 150),
        ("sim_dmfis", 32, 150),
        ("sim_dms", 32, 50),
    ],
)
def test_defaults_plan_the_papers_evaluations(name, side, nfe):
    assert make_method(name).planned_nfe((3, side, side)) == nfe


@every_method
def test_an_image_alone_and_in_a_batch_agree_at_the_planned_cost(name, images, prior):
    method = make_method(name, **BRIEF[name])
    prior = (method.own_prior() or prior).prepare(CPU)
    before = prior.evaluations
    with torch.no_grad():
        together = method(problem_for(name, images), prior)
        assert prior.evaluations - before == 4 * method.planned_nfe((3, 32, 32))
        alone = method(problem_for(name, images[2:3], seeds=[2]), prior)
    assert (alone[0] - together[2]).norm() < 2e-3 * alone.norm()


@every_method
def test_the_output_depends_on_y(name, images, prior):
    method = make_method(name, **BRIEF[name])
    problem = problem_for(name, images[:2])
    swapped = replace(problem, y=problem.y.flip(0))
    assert (solve(method, problem, prior) - solve(method, swapped, prior)).std() > 0.005


@pytest.mark.parametrize(
    ("name", "settings", "link", "floor"),
    [
        ("sim_dms", {"nfe": 10}, OneBit(), 17),
        ("sim_dms", {"nfe": 10}, Cubic(), 17),
        ("sim_dmis", {"nfe": 60}, OneBit(), 17),
        ("sim_dmfis", {"nfe": 60}, OneBit(), 11),
        ("sim_amp", {}, OneBit(), 20),
        ("dps_l", {"nfe": 100, "step": 0.1}, Linear(), 18),
        ("dps_n", {"nfe": 100, "step": 0.06}, OneBit(), 16),
        ("dps_n", {"nfe": 100, "step": 0.2}, Cubic(), 16),
        ("daps_l", {"levels": 30, "ode_steps": 2, "langevin_steps": 20, "step": 1.7}, Linear(), 18),
        ("daps_l", {"levels": 30, "ode_steps": 2}, OneBit(), 17.5),
        ("daps_n", {"levels": 30, "ode_steps": 2, "langevin_steps": 20}, OneBit(), 15.5),
        ("daps_n", {"levels": 30, "ode_steps": 2, "langevin_steps": 20}, Tanh(), 17),
        ("qcs_sgm", {"levels": 50, "steps_per_level": 3}, OneBit(), 15),
        ("qcs_sgm", {"levels": 50, "steps_per_level": 3}, Uniform(bits=3), 18),
        ("oneshot", {"restarts": 1, "steps": 50}, Cubic(), 15),
    ],
)
def test_quality_floor(name, settings, link, floor, images, prior):
    estimates = solve(make_method(name, **settings), make_problem(images, link, 1000), prior)
    assert psnr(estimates, images).mean() > floor


@every_method
def test_it_retrieves_phase_or_refuses_in_one_line(name):
    method, operator = make_method(name), ComplexGaussianOperator(8, 768, 0, CPU)
    method = make_method(name, link="even") if name == "sim_amp" else method
    checks = [
        lambda: method.check(Magnitude(), (3, 16, 16)),
        lambda: method.check_operator(operator),
    ]
    told_the_link = ("dps_n", "daps_n", "diffpir", "red_diff", "amplitude_flow")
    assert method.retrieves_phase == (name in ("sim_amp", *told_the_link))
    for check in checks:
        if method.retrieves_phase:
            check()
        else:
            with pytest.raises(UserError, match=r"^[^\n]*method=sim_amp[^\n]*$"):
                check()


class OneDevice(TorchFunctionMode):
    """Fails where CUDA would. The meta device by itself lets some mixtures pass."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        tensors = [x for x in tree_leaves((args, kwargs)) if torch.is_tensor(x) and x.ndim]
        if function.__name__ not in ("copy_", "to", "_has_compatible_shallow_copy_type"):
            assert len({x.device for x in tensors}) <= 1, f"{function} mixes devices"
        return function(*args, **kwargs or {})


def problem_without_data(side, operator=GaussianOperator, labels=None):
    """Reading any value back to the host raises on the meta device, so that is caught too."""
    matrix, y = operator(40, 3 * side**2, 0, META), torch.empty(2, 40, device=META)
    return Problem(matrix, y, (3, side, side), [0, 1], OneBit(), labels=labels)


def briefest(name):
    return make_method(name, **BRIEF[name] | ({"levels": 2} if name == "qcs_sgm" else {}))


@pytest.mark.parametrize("name", [name for name in BRIEF if name not in ITERATIVE])
def test_no_tensor_stays_on_the_host_and_no_step_waits_for_it(name):
    method, problem, prior = briefest(name), problem_without_data(32), CompactPrior().prepare(META)
    with OneDevice():
        assert solve(method, replace(problem, link=link_for(name)), prior).device == META


@pytest.mark.parametrize("name", ["sim_dmis", "dps_n"])
def test_the_same_holds_for_a_guided_checkpoint(name, reference):
    settings = {"name": "adm_imagenet", "classifier": tiny_adm(reference, "adm_tiny_classifier")}
    prior = load_prior(load_choice("model", settings | tiny_adm(reference, "adm_tiny_cond")))
    labels = torch.zeros(2, dtype=torch.long, device=META)
    problem, prior = problem_without_data(16, StructuredOperator, labels), prior.prepare(META)
    with OneDevice():
        assert solve(make_method(name, nfe=2), problem, prior).device == META


def test_that_check_notices_a_stray_tensor():
    problem = problem_without_data(16, StructuredOperator)
    problem.operator.kept = torch.arange(40)
    with OneDevice(), pytest.raises(AssertionError, match="mixes devices"):
        solve(briefest("sim_dms"), problem, CompactPrior().prepare(META))


@needs_cuda
@pytest.mark.parametrize("memory_gb", [0, "auto"])
def test_cuda_has_the_same_matrix(memory_gb):
    on_gpu = GaussianOperator(50, 768, 0, torch.device("cuda"), memory_gb).rows(0, 50)
    assert torch.equal(on_gpu.float().cpu(), GaussianOperator(50, 768, 0, CPU).rows(0, 50))


@needs_cuda
@every_method
@pytest.mark.parametrize("precision", ["float32", "float16"])
def test_cuda_runs(quick_run, name, precision):
    settings = [f"method.{key}={value}" for key, value in BRIEF[name].items()]
    settings += ["measurement=magnitude"] * isinstance(link_for(name), Magnitude)
    result = quick_run(
        f"method={name}", *settings, "dataset.size=32", "device=cuda", f"precision={precision}"
    )
    assert result.summary["hardware"] == [torch.cuda.get_device_name()]
    assert not result.summary["diverged"]
