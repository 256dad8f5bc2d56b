import errno
import json
import os
import shutil
from dataclasses import fields
from pathlib import Path

import pandas as pd
import pytest
import torch
import yaml
from PIL import Image

from simdm_exp.data.folders import DEMO
from simdm_exp.errors import UserError
from simdm_exp.experiment import runner
from simdm_exp.experiment.record import Record
from simdm_exp.methods.base import Method
from simdm_exp.report.console import describe_run
from tests.support import BRIEF

HANDED = []


class Spy(Method):
    """Keeps what it is handed, and gives the images of each batch the values in `fill`."""

    fill: tuple[float, ...] = (0.1,) * 4

    @property
    def retrieves_phase(self):
        return True

    def title(self, link=None):
        return "spy"

    def __call__(self, problem, prior):
        HANDED.append(problem)
        return (
            torch.tensor(self.fill[: len(problem.y)]).view(-1, 1, 1, 1).expand(-1, *problem.shape)
        )


SPY = ["method=back_projection", f"method._target_={__name__}.Spy"]


def scores(result):
    return pd.read_csv(result.folder / "metrics.csv", converters={"image": str}).set_index("image")


def evaluations(result):
    return result.setup.prior.evaluations


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(DEMO, tmp_path / "my pictures (é) ${x}")


def test_the_record_has_what_is_promised(quick_run, caplog):
    result = quick_run("metrics=default")
    summary, table = json.loads((result.folder / "summary.json").read_text()), scores(result)
    assert result.folder.name.startswith("demo-one_bit-m192-sim_dms-compact-")
    assert list(table) == ["psnr", "ssim", "lpips", "cosine", "psnr_fitted", "diverged"]
    assert summary["psnr"] == pytest.approx(
        {"mean": table.psnr.mean(), "std": table.psnr.std(ddof=0)}, abs=1e-5
    )
    assert (summary["format_version"], summary["nfe"], summary["side_information"]) == (1, 3, [])
    assert [image["id"] for image in summary["images"]] == list(table.index)
    assert len({image["sha256"] for image in summary["images"]}) == 4
    assert yaml.safe_load((result.folder / "config.yaml").read_text())["measurement"]["m"] == 192
    assert {file.stem for file in (result.folder / "reconstructions").iterdir()} == set(table.index)
    assert Image.open(result.folder / "grid.png").height > 600
    assert (summary["lpips"], table.lpips.isna().all()) == (None, True)
    assert "SIMDM_OFFLINE" in summary["not_computed"]["lpips"]
    assert caplog.text.count("LPIPS is left out") == 1


def test_batch_size_and_memory_budget_do_not_matter(quick_run, tmp_path):
    first = quick_run()
    second = quick_run("batch_size=1", "operator.memory_gb=0", f"output_dir={tmp_path}/other")
    assert first.folder.name == second.folder.name
    pd.testing.assert_frame_equal(scores(first), scores(second), atol=1e-4)


def test_every_method_and_batch_size_gets_the_same_measurements_and_nothing_else(quick_run):
    HANDED.clear()
    quick_run(*SPY, "measurement=cubic")
    quick_run(*SPY, "measurement=cubic", "+method.fill=[0.2]", "batch_size=1")
    whole, *singles = HANDED
    assert torch.equal(whole.y, torch.cat([problem.y for problem in singles]))
    given = {field.name for field in fields(whole) if getattr(whole, field.name) is not None}
    assert given == {"operator", "y", "shape", "seeds", "margin"}


def test_side_information_is_recorded(quick_run):
    result = quick_run("method=dps_n", "method.nfe=2", "method.true_norm=true")
    assert result.summary["side_information"] == ["link", "norm"]
    assert result.summary["method"] == "DPS-N (probit)"


def test_a_repeat_does_no_work_and_restores_lost_files(quick_run):
    first = quick_run()
    before = {
        name: (first.folder / name).read_bytes()
        for name in ("metrics.csv", "summary.json", "reconstructions/coffee.png")
    }
    for name in before:
        (first.folder / name).unlink()
    assert evaluations(quick_run()) == 0
    assert before == {name: (first.folder / name).read_bytes() for name in before}


def test_every_setting_that_matters_gets_a_new_record(quick_run):
    changes = [
        "seed=1",
        "method.nfe=4",
        "method.c_s=9",
        "solver=dm2m",
        "solver.grid=log_snr",
        "measurement.m=99",
    ]
    changes += [
        "measurement.sigma=0.1",
        "measurement.flip=0.1",
        "dataset.channels=1",
        "dataset.size=[16,20]",
    ]
    changes += ["operator=structured", "seed=0"]
    results = [quick_run(change) for change in changes]
    assert len({result.folder for result in results}) == len(changes)
    assert len({result.summary["psnr"]["mean"] for result in results}) == len(changes)


def test_only_a_changed_image_is_recovered_again(quick_run, folder):
    overrides = ["dataset=folder", f"dataset.root={folder}"]
    before = scores(first := quick_run(*overrides))
    picture = (first.folder / "reconstructions/coffee.png").read_bytes()
    shutil.copy2(folder / "rocket.png", folder / "coffee.png")
    (folder / "chelsea.png").unlink()
    after = scores(second := quick_run(*overrides))
    assert (second.folder, evaluations(second)) == (first.folder, 3)
    assert after.psnr["coffee"] == pytest.approx(before.psnr["rocket"], abs=1e-4)
    assert (first.folder / "reconstructions/coffee.png").read_bytes() != picture
    assert len(list((first.folder / "reconstructions").iterdir())) == 3


def test_results_inside_the_image_folder_are_not_taken_for_images(quick_run, folder):
    overrides = ["dataset=folder", f"dataset.root={folder}", f"output_dir={folder}/out"]
    assert [quick_run(*overrides).summary["count"] for _ in range(2)] == [4, 4]


@pytest.mark.parametrize(
    "failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")]
)
def test_an_interruption_keeps_finished_batches_and_leaves_no_half_file(
    quick_run, tmp_path, monkeypatch, failure
):
    def fsync(_):
        if len(list(tmp_path.glob("out/*/parts/*"))) == 3:
            raise failure

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises((KeyboardInterrupt, UserError)):
            quick_run("batch_size=1")
    assert not list(tmp_path.rglob(".partial*"))
    assert json.loads(next(tmp_path.rglob("summary.json")).read_text())["count"] == 2
    resumed = quick_run()
    assert (evaluations(resumed), resumed.summary["complete"]) == (6, True)


def test_a_damaged_part_is_redone(quick_run):
    part = min((quick_run("batch_size=2").folder / "parts").iterdir())
    part.write_bytes(part.read_bytes()[:100])
    assert evaluations(quick_run()) == 6


def test_shards_merge_into_the_whole_run(quick_run, tmp_path):
    shards = [quick_run("shard.count=3", f"shard.index={index}") for index in (2, 0, 1)]
    assert [shard.summary["count"] for shard in shards] == [1, 3, 4]
    whole = quick_run(f"output_dir={tmp_path}/whole")
    pd.testing.assert_frame_equal(scores(shards[-1]), scores(whole), atol=1e-4)


def test_lpips_is_added_later_without_recovering_again_and_then_kept(quick_run, reference):
    quick_run()
    scored = quick_run(
        "metrics=default", f"metrics.lpips_weights={reference('data/vgg16_features.safetensors')}"
    )
    assert evaluations(scored) == 0
    assert 0 < scored.summary["lpips"]["mean"] < 1
    assert "VGG16" in scored.summary["metric_variants"]["lpips"]
    assert quick_run().summary["lpips"] == scored.summary["lpips"]


def test_divergence_is_reported_and_not_scored(quick_run):
    result = quick_run(*SPY, "+method.fill=[0.1,nan,1e9,0.2]")
    table = scores(result)
    assert (
        result.summary["diverged"] == list(table.index[table.psnr.isna()]) == ["chelsea", "coffee"]
    )
    assert result.summary["psnr"]["mean"] == pytest.approx(table.psnr.mean(), abs=1e-5)
    assert not (result.folder / "reconstructions/coffee.png").exists()
    assert "2 of 4 images" in describe_run(result.summary, result.folder)


def test_an_even_link_scores_the_better_sign_and_records_the_methods_own(quick_run):
    plus, minus = (
        quick_run(*SPY, "measurement=magnitude", f"+method.fill=[{v},{v},{v},nan]")
        for v in (0.1, -0.1)
    )
    pd.testing.assert_series_equal(scores(plus).psnr, scores(minus).psnr)
    signed = scores(quick_run(*SPY)).cosine[:3] > 0
    assert (
        list(scores(plus).sign_right[:3]) == list(signed) == list(1 - scores(minus).sign_right[:3])
    )
    assert (scores(plus).cosine[:3] > 0).all()
    assert (plus.summary["sign"]["right"], plus.summary["sign"]["count"]) == (signed.sum(), 3)
    assert "the better of x and -x" in describe_run(plus.summary, plus.folder)


def test_a_step_beyond_the_stability_limit_is_reported_as_divergence(quick_run):
    summary = quick_run("method=daps_l", "method.levels=2", "method.step=50").summary
    assert (len(summary["diverged"]), summary["psnr"]) == (4, None)


@pytest.mark.parametrize("name", ["sim_dmis", "sim_amp", "dps_l", "daps_n"])
@pytest.mark.parametrize("m", [1, 200])
def test_constant_images_and_a_single_measurement_give_numbers(quick_run, tmp_path, name, m):
    (tmp_path / "flat").mkdir()
    for level in (0, 128, 255):
        Image.new("L", (16, 16), level).save(tmp_path / f"flat/{level}.png")
    settings = [f"method.{key}={value}" for key, value in BRIEF[name].items()]
    result = quick_run(
        f"method={name}", *settings, f"dataset.root={tmp_path}/flat", f"measurement.m={m}"
    )
    assert scores(result).drop(columns="lpips").notna().all(axis=None)


def test_file_names_stay_text(quick_run, folder):
    (folder / "coffee.png").rename(folder / '=SUM(1,2) "x"\n$a_b$.png')
    result = quick_run(f"dataset.root={folder}")
    assert scores(result).index[0] == '\'=SUM(1,2) "x"\n$a_b$'
    assert result.summary["images"][0]["id"] == '=SUM(1,2) "x"\n$a_b$'


def test_a_record_from_a_newer_release_is_left_alone(quick_run):
    file = quick_run().folder / "summary.json"
    file.write_text('{"format_version": 99}')
    with pytest.raises(UserError, match="newer simdm"):
        quick_run()
    assert file.read_text() == '{"format_version": 99}'


def test_the_summary_is_not_rewritten_after_every_batch(quick_run, monkeypatch):
    counts, write = [], Record.write_derived
    monkeypatch.setattr(runner, "PUBLISHING_SHARE", 1e-9)
    monkeypatch.setattr(
        Record,
        "write_derived",
        lambda self, rows, summary: (counts.append(len(rows)), write(self, rows, summary)),
    )
    quick_run("batch_size=1")
    assert counts == [0, 1, 4]


def test_a_file_that_another_program_holds_loses_no_image(quick_run, monkeypatch, tmp_path):
    replace = Path.replace

    def as_on_windows(scratch, target):
        if target.name == "metrics.csv" and target.exists():
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(scratch, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    with pytest.raises(UserError, match="Close any program that has it open"):
        quick_run("batch_size=1")
    assert len(list(tmp_path.rglob("parts/*.safetensors"))) == 4
