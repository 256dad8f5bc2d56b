"""A sweep's summary, and Hydra's options as its users type them."""

import shutil

import pandas as pd
import pytest

from simdm_exp.data.folders import DEMO

SMALL = ["dataset.size=16", "method=sim_dms", "method.nfe=2", "metrics=basic"]


def test_it_names_the_winner_and_an_edge_and_plots(command, tmp_path):
    status, out, err = command(*SMALL, "-m", "method.c_s_prime=1,3,9", "hydra.sweep.dir=s")
    assert status == 0, err
    assert "dB, with method.c_s_prime=9." in out
    assert "method.c_s_prime=9 is at the edge" in out
    assert (tmp_path / "s/psnr_against_method_c_s_prime.pdf").exists()


def test_a_second_sweep_into_a_folder_shows_only_its_own_jobs(command, tmp_path):
    for seeds in ("0,1,2", "3,4"):
        place = ["hydra.sweep.dir=s", "hydra.sweep.subdir=seed/${seed}"]
        assert command("-m", *SMALL, f"seed={seeds}", *place)[0] == 0
    assert pd.read_csv(tmp_path / "s/summary.csv").seed.tolist() == [3, 4]


def test_paths_keep_their_meaning_under_chdir(command, tmp_path):
    shutil.copytree(DEMO, tmp_path / "own")
    words = ["-m", *SMALL, "dataset=folder", "dataset.root=own", "hydra.job.chdir=true"]
    assert [command(*words, f"hydra.sweep.dir={name}")[0] for name in "ab"] == [0, 0]
    assert len(list(tmp_path.rglob("summary.json"))) == 1


def test_hydras_run_dir_holds_the_record_and_a_launcher_starts_a_sweep(command, tmp_path):
    assert command(*SMALL, "hydra.run.dir=here")[0] == 0
    assert len(list(tmp_path.glob("here/*/summary.json"))) == 1
    assert "Sweep summary" in command(*SMALL, "hydra/launcher=basic", "seed=0,1")[1]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("method=one_call solver=ddim", "solver=ddim has no effect"),
        ("method=one_call dataset.rate=0.5 measurement.m=50", "dataset.rate=0.5 has no effect"),
        ("method=one_call samples=2", "not a sampler"),
    ],
)
def test_a_setting_without_effect_is_pointed_out(command, words, cause):
    status, out, err = command("dataset.size=16", "metrics=basic", *words.split())
    assert (status, cause in out + err) == (0, True)
