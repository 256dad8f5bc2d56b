"""A table shows only figures that belong to its command."""

import json
import shutil
import subprocess

import pandas as pd
import pytest
import torch
import yaml

from simdm_exp.errors import UserError
from simdm_exp.experiment import runner, scoring
from simdm_exp.experiment.configure import compose
from simdm_exp.priors.compact import SHIPPED_PRIOR
from simdm_exp.priors.weight_files import load_weights, save_weights
from simdm_exp.study import archive, cli, collect, configs, presets
from simdm_exp.study._row_settings import with_tuned_settings
from simdm_exp.study._searches import Searches
from simdm_exp.study.estimate import estimate_seconds
from simdm_exp.study.inputs import Inputs, Network
from simdm_exp.study.presets import load_table, table_names
from simdm_exp.study.render import write_table
from tests.support import ROOT

ONE = ("experiment=ffhq_cubic", "methods=sim_dms")


def table(name="ffhq_cubic"):
    return pd.read_csv(f"results/tables/cpu/{name}.csv")


def psnr():
    return table().psnr.dropna().item()


def files(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def test_other_images_weights_and_defaults_are_run_again_beside_the_old_record(
    study, data, tmp_path, monkeypatch
):
    study(*ONE)
    seen, first = [psnr()], files(tmp_path / "results/records")

    tensors, description = load_weights(SHIPPED_PRIOR, "compact prior")
    tensors["mean.32"] = tensors["mean.32"] + 0.3
    save_weights(tmp_path / "mine.safetensors", description.pop("kind"), tensors, **description)
    study(*ONE, "model.path=mine.safetensors")
    seen.append(psnr())

    with monkeypatch.context() as patch:
        configure = configs._configure
        patch.setattr(configs, "_configure", lambda given: configure((*given, "solver=dm2m")))
        study(*ONE)
    seen.append(psnr())

    (data / "ffhq/astronaut.png").rename(tmp_path / "astronaut.png")
    study(*ONE)
    assert len({*seen, psnr()}) == len(list(tmp_path.glob("results/records/cpu/*"))) == 4
    assert first.items() <= files(tmp_path / "results/records").items()

    # The same pixels and settings count, wherever they are and however they are spelled.
    (tmp_path / "astronaut.png").rename(data / "ffhq/a.png")
    data.rename(tmp_path / "moved")
    monkeypatch.setattr(collect, "run", None)
    study(*ONE, "data=moved", "seed=0")
    assert psnr() == seen[0]


def test_rows_of_different_images_are_not_ranked_together(study, data, tmp_path):
    study("experiment=ffhq_cubic", "methods=sim_dms,sim_dmis")
    (data / "ffhq/astronaut.png").unlink()
    study("experiment=ffhq_cubic", "methods=sim_amp")
    assert list(table().dropna(subset="psnr").method) == ["SIM-AMP (ours)"]
    study("experiment=ffhq_cubic", "run=false", "data=")
    assert list(table().dropna(subset="psnr").method) == ["SIM-DMS", "SIM-DMIS"]
    caption = (tmp_path / "results/tables/cpu/ffhq_cubic.md").read_text()
    assert "other images or weights, and left out: SIM-AMP (ours)" in caption
    unmatched = load_table("ffhq_cubic", "cpu", {"dataset.size": "32", "dataset.limit": "2"})
    with pytest.raises(UserError, match="different images"):
        write_table(unmatched, "cpu", tmp_path / "results/records/cpu", tmp_path)


def test_labels_follow_the_overrides(study, tmp_path):
    study("experiment=cifar10_cubic", "methods=sim_dmis", "measurement.m=100")
    rows = table("cifar10_cubic")
    assert (list(rows.setting), rows.published_psnr.count()) == (["32x32, m=100"] * 5, 0)
    assert "measurement.m=100)" in (tmp_path / "results/tables/cpu/cifar10_cubic.md").read_text()

    def labels(name, changes):
        (changed,) = configs.checked([load_table(name, "paper", changes)], None)
        return [job.label for job in changed.jobs]

    assert labels("sim_dms_ablation", {"method.c_s": "9"})[:2] == ["C_s=9", "C_s'=50"]
    literal = labels("ffhq_fid", {"method.quantizer_gradient": "literal"})
    assert literal[:4] == ["DPS-N (literal)", "DPS-L", "DAPS-N (literal)", "DAPS-L"]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ("sead=1", "Did you mean seed"),
        ("method.nfee=3", "Did you mean method.nfe"),
        ("worker=2", "Did you mean workers"),
        ("method=sim_amp", "Did you mean methods=sim_amp"),
        ("methods=sim_ampp", "Did you mean sim_amp"),
        ("methods=oneshot", "No row of these tables"),
        ("run=no", "Did you mean false"),
        ("profile=cpus", "Did you mean cpu"),
        ("experiment=ffhq_cubc", "Did you mean ffhq_cubic"),
        ("operator=gausian", "Did you mean gaussian"),
        ("seed=-1", "seed=-1 is not valid"),
        ("seed=1,2", "several values"),
        ("measurement.sigma=low", "measurement.sigma=low is not valid"),
        ("method.gain=huge", "method.gain=huge is not valid"),
        ("operator.memory_gb=lots", "operator.memory_gb=lots is not valid"),
        ("model.path=/no/such.safetensors", "Cannot read /no/such"),
        ("method.gain_path=/no/such.safetensors", "Cannot read /no/such"),
        ("dataset.root=/no/such", "/no/such"),
        ("data=.", r"data=\. has no ffhq"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(study, tmp_path, mistake, message):
    for run in ("run=true", "run=false"):
        with pytest.raises(UserError, match=message):
            study("experiment=ffhq_cubic", run, mistake)
    assert not (tmp_path / "results").exists()
    assert not (tmp_path / "outputs").exists()


def test_a_table_is_not_blanked_by_a_command_that_has_nothing_for_it(study, data, tmp_path, caplog):
    study(*ONE)
    before = files(tmp_path / "results")
    with pytest.raises(UserError, match="left unchanged"):
        study(*ONE, "run=false", "seed=1")
    with pytest.raises(UserError, match=r"SIMDM_OFFLINE.*data=FOLDER"):
        study(*ONE, "data=", "seed=1")
    assert files(tmp_path / "results") == before
    shutil.rmtree(data / "imagenet")
    study("experiment=ffhq_cubic,imagenet_cubic", "run=false")
    assert "has no imagenet" in caplog.text


def test_lpips_and_fid_are_filled_from_the_stored_estimates(study, data, tmp_path, monkeypatch):
    class Network:
        variant = "stand-in"

        def __init__(self, weights, device):
            pass

        def __call__(self, images, originals=None):
            return (
                images.mean((2, 3))
                if originals is None
                else (images - originals).abs().mean((1, 2, 3))
            )

    command = ("experiment=ffhq_fid", "methods=sim_amp", "metrics=default")
    study(*command)
    before = table("ffhq_fid").dropna(subset="psnr")
    assert before[["lpips", "fid"]].isna().all(axis=None)

    monkeypatch.setattr(scoring, "Lpips", Network)
    monkeypatch.setattr(scoring, "Inception", Network)
    monkeypatch.setattr(runner.Run, "_recover", None)
    data.rename(tmp_path / "moved")
    study(*command, "data=moved")
    after = table("ffhq_fid").dropna(subset="psnr")
    assert (after[["lpips", "fid"]] > 0).all(axis=None)
    assert after.psnr.item() == before.psnr.item()
    monkeypatch.setattr(collect, "run", None)
    study(*command, "data=moved")


def test_blocks_notes_and_signs(study, tmp_path, monkeypatch):
    preset = """
    title: Two sensors
    note: A remark.
    settings: {dataset: ffhq, measurement: linear}
    columns: [psnr_fitted, sign_right]
    profiles: {cpu: {dataset.channels: 1, metrics.fid: false}}
    blocks:
      - {name: plain, rows: {AMP: {method.gain: typical}}}
      - {name: even, measurement: magnitude, measurement.m: 600, rows: {DMS: null}}
    rows: [{label: DMS, method: sim_dms}, {label: AMP, method: sim_amp}]
    """
    read = presets._read
    monkeypatch.setattr(cli, "table_names", lambda: ["two"])
    monkeypatch.setattr(
        presets, "_read", lambda g, name: yaml.safe_load(preset) if name == "two" else read(g, name)
    )
    study("experiment=two")
    rows, text = table("two"), (tmp_path / "results/tables/cpu/two.md").read_text()
    assert list(rows.setting) == ["plain, 32x32", "plain, 32x32", "even, 32x32, m=600"]
    assert list(rows.sign_right.notna()) == [False, False, True]
    assert (text.count("**"), "published" in text) == (4, False)
    assert all(words in text for words in ("A remark.", "the better of x and -x"))
    (plain,) = tmp_path.glob("results/records/cpu/*linear-sim_amp*/config.yaml")
    settings = yaml.safe_load(plain.read_text())
    assert (settings["method"]["gain"], settings["dataset"]["channels"]) == ("typical", 1)
    preset = preset.replace("name: even", "name: plain")
    with pytest.raises(UserError, match="both be named"):
        study("experiment=two", "measurement.m=600")


def test_seconds_are_per_image_and_ranked_only_on_one_machine(study, tmp_path):
    study("experiment=inference_time", "methods=sim_dms,sim_dmis")
    (file,) = tmp_path.glob("results/records/cpu/*sim_dms*/summary.json")
    file.write_text(json.dumps(json.loads(file.read_text()) | {"seconds": 8, "hardware": ["GPU"]}))
    study("experiment=inference_time", "run=false")
    assert table("inference_time").set_index("method").seconds["SIM-DMS"] == 4
    assert "**" not in (tmp_path / "results/tables/cpu/inference_time.md").read_text()


def test_the_estimate_follows_the_networks_cost(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr("simdm_exp.hardware.gpu_fault", lambda index: None)
    config = compose(["dataset=ffhq", "method=sim_dms"])
    ffhq, imagenet = (
        estimate_seconds(config, 1, Network("", True, operations), "paper")
        for operations in (388e9, 2240e9)
    )
    assert (ffhq, imagenet / ffhq) == pytest.approx((1.96, 5.77), rel=0.03)


@pytest.mark.parametrize("profile", ["cpu", "cpu_ddpm"])
def test_the_committed_records_count_for_their_own_data(reference, profile):
    """A stale one fails here: a changed default, new weights, or images that decode otherwise."""
    store = archive.Archive(ROOT / "results/records" / profile, Inputs())
    searches = Searches(ROOT / "results/tuned" / profile, store.inputs)
    names = presets.load_profile(profile).get("all", table_names())
    tables = [load_table(name, profile, {}) for name in names]
    counted = {
        record.name
        for table in configs.checked(tables, reference("data/report"))
        for job in with_tuned_settings(table, searches).jobs
        for record in store.matching(job)
    }
    assert counted == {folder.name for folder in store.folder.iterdir()}


def test_the_quick_configuration_is_hydras():
    changes = {"solver.grid": "log_snr", "dataset.size": "[32,48]", "dataset.root": "a b/${c}"}
    jobs = [job for name in table_names() for job in load_table(name, "paper", changes).jobs]
    groups = ("dataset", "model", "measurement", "operator", "method")
    seen = set()
    for job in jobs:
        if not (chosen := {(group, job.settings.get(group)) for group in groups}) <= seen:
            seen |= chosen
            assert configs.configure(job) == compose(job.overrides)


@pytest.mark.parametrize("target", ["tables", "report"])
def test_make_passes_on_any_override(tmp_path, target):
    (tmp_path / "python").write_text("#!/bin/sh\nprintf '%s\\n' \"$@\"\n")
    (tmp_path / "python").chmod(0o755)
    typed = ["batch_size=2", "operator.memory_gb=4", "dataset.root=it's a $b", "+method.x=[1,2]"]
    command = ["make", "-s", "-o", ".venv/.installed", target, f"BIN={tmp_path}", "DATA=my data"]
    passed = subprocess.check_output(
        [*command, "CUDA_VISIBLE_DEVICES=0", *typed], cwd=ROOT, text=True
    )
    assert {*typed, "data=my data"} <= set(passed.splitlines())
    assert "CUDA" not in passed
