import pytest
import torch

from simdm_exp.methods.ours.sim_amp import SimAmp
from simdm_exp.methods.ours.sim_pnp import SimPnp
from simdm_exp.metrics.scores import psnr
from simdm_exp.priors.base import Denoiser, OffsetPrior
from simdm_exp.priors.compact import CompactPrior
from simdm_exp.priors.relay import stand_in_for
from simdm_exp.sensing.even_links import Magnitude
from simdm_exp.sensing.links import Cubic, Linear, OneBit
from tests.support import CPU, GaussianPrior, make_problem, solve


class Foreign(Denoiser):
    """The compact network, as a prior that says nothing of where it comes from."""

    def __init__(self, path=None):
        super().__init__("foreign", pixel_rms=0.9)
        self.network = CompactPrior(path)

    def _predict(self, x, s, labels):
        return self.network.predict(x, s)


@pytest.fixture
def foreign():
    return Foreign().prepare(CPU)


@pytest.mark.parametrize("budget", range(1, 8))
def test_the_named_prior_spends_its_budget_and_the_rest_is_counted_beside(images, budget):
    large, method = GaussianPrior(), SimAmp(nfe=9, tolerance=0, relay_nfe=budget)
    solve(method, make_problem(images[:2], OneBit(), 300), large)
    assert (large.evaluations, large.compact_evaluations) == (2 * budget, 2 * 8)
    planned = [method.work_with((3, 32, 32), 300, compact) for compact in (False, True)]
    assert [work.forward_passes for work in planned] == [budget, 9]


@pytest.mark.parametrize(
    ("link", "form"),
    [(OneBit(), "monotone"), (Cubic(), "monotone"), (Magnitude(), "even"), (Magnitude(), "known")],
)
def test_the_gain_and_sign_are_the_compact_priors(images, prior, foreign, link, form):
    problem, method = make_problem(images[1:3], link, 1000), SimAmp(link=form)
    alone, relayed = solve(method, problem, prior), solve(method, problem, foreign)
    assert foreign.evaluations == 2 * 6
    gains = (relayed * alone).sum((1, 2, 3)) / alone.square().sum((1, 2, 3))
    assert gains.tolist() == pytest.approx([1, 1], abs=0.02)


def test_the_named_prior_has_the_last_word(images, foreign):
    problem = make_problem(images[:2], OneBit(), 1000)
    good, poor = (psnr(solve(SimAmp(), problem, p), images[:2]) for p in (foreign, GaussianPrior()))
    assert (good > poor + 2).all()


def test_an_image_that_rests_early_keeps_what_it_learned(images, foreign):
    together = solve(SimAmp(), make_problem(images, OneBit(), 300), foreign)
    alone = solve(SimAmp(), make_problem(images[2:3], OneBit(), 300, seeds=[2]), foreign)
    assert (alone[0] - together[2]).norm() < 2e-3 * alone.norm()


@pytest.mark.parametrize(
    ("settings", "counts"),
    [
        ({"relay": False}, (9, 0)),
        ({"gain": "typical"}, (9, 0)),
        ({"gain": "typical", "relay": True}, (6, 8)),
    ],
)
def test_without_the_relay_the_named_prior_does_everything(images, foreign, settings, counts):
    solve(SimAmp(nfe=9, tolerance=0, **settings), make_problem(images[:1], OneBit(), 300), foreign)
    assert (foreign.evaluations, foreign.compact_evaluations) == counts


def test_a_compact_prior_needs_no_stand_in_and_odd_shapes_get_none(prior):
    assert stand_in_for(OffsetPrior(prior), (3, 32, 32), CPU) is None
    assert stand_in_for(GaussianPrior(), (2, 32, 32), CPU) is None


def test_the_stand_in_shares_the_pixel_range(images, prior):
    stand_in, s = stand_in_for(OffsetPrior(GaussianPrior()), (3, 32, 32), CPU), torch.ones(4)
    torch.testing.assert_close(stand_in(images + 1, s), prior(images, s) + 1, atol=1e-5, rtol=0)


def test_sim_pnp_can_relay(images, prior, foreign):
    problem = make_problem(images[:1], Linear(), 300)
    relayed = solve(SimPnp(nfe=8, relay=True, relay_nfe=3), problem, foreign)
    assert (foreign.evaluations, foreign.compact_evaluations) == (3, 5)
    torch.testing.assert_close(relayed, solve(SimPnp(nfe=8), problem, prior))


def test_a_relay_is_recorded_and_told_apart_by_its_weights(quick_run):
    large = ["method=sim_amp", "method.nfe=7", "method.tolerance=0", "dataset.limit=1"]
    assert quick_run(*large).folder == quick_run(*large, "method.relay=false").folder
    large += [f"model._target_={__name__}.Foreign"]
    relayed, alone = quick_run(*large), quick_run(*large, "method.relay=false")
    assert [(r.summary["nfe"], r.summary["compact_nfe"]) for r in (relayed, alone)] == [
        (6, 6),
        (7, 0),
    ]
    assert relayed.folder != alone.folder
    assert relayed.summary["method_weights"].endswith(CompactPrior().fingerprint)
