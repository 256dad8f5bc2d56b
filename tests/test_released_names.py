"""Programs and configuration files written for version 0.1.0 keep working."""

from importlib import import_module

import pytest

from simdm_exp.moved import MOVED


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("methods.sim", "SimDmis"),
        ("methods.sim_amp", "AmpResult"),
        ("methods.rank_likelihood", "RankLikelihood"),
        ("methods.table_likelihood", "table_message"),
        ("methods.dps", "Dps"),
        ("methods.daps", "Daps"),
        ("methods.data_fit", "GradientBaseline"),
        ("methods.qcs_sgm", "QcsSgm"),
        ("methods.oneshot", "OneShot"),
    ],
)
def test_a_moved_module_is_the_same_under_its_old_name(module, name):
    old = f"simdm_exp.{module}"
    assert getattr(import_module(old), name) is getattr(import_module(MOVED[old]), name)


def test_an_old_target_resumes_the_same_run(quick_run):
    old = quick_run("method._target_=simdm_exp.methods.sim.SimDms")
    assert old.folder == quick_run().folder
