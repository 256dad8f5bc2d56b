import json
import shutil

import pandas as pd
import pytest
import yaml

from simdm_exp.methods.paper import sim
from simdm_exp.study._verification import grade
from tests.study.conftest import DATA
from tests.support import ROOT


@pytest.fixture
def record(study, tmp_path):
    study("experiment=ffhq_cubic", "methods=sim_dms,one_call")
    return next(tmp_path.glob("results/records/cpu/*sim_dms*"))


def shift_psnr(record, change, in_summary=True, in_metrics=True):
    scores = pd.read_csv(record / "metrics.csv")
    scores["psnr"] += change * in_metrics
    scores.to_csv(record / "metrics.csv", index=False)
    summary = json.loads((record / "summary.json").read_text())
    summary["psnr"]["mean"] += change * in_summary
    (record / "summary.json").write_text(json.dumps(summary))


def test_sound_records_pass_and_nothing_is_written(command, record, tmp_path):
    before = {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*")}
    status, out, _ = command("verify", f"data={DATA}")
    assert (status, "2 equal, 0 close and 0 different" in out) == (0, True)
    assert before == {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*")}


def test_a_changed_figure_is_graded_by_how_far_it_moved(command, record):
    shift_psnr(record, 0.01)
    status, out, _ = command("verify", f"data={DATA}")
    assert (status, "1 equal, 1 close" in out) == (0, True)
    shift_psnr(record, 0.2)
    status, out, err = command("verify", f"data={DATA}")
    assert (status, "1 different" in err) == (1, True)
    assert [record.name in line for line in out.splitlines() if "differs" in line] == [True]


def test_changed_code_is_caught_although_the_run_is_still_in_outputs(command, record, monkeypatch):
    solve = sim.SimDms.__call__
    monkeypatch.setattr(sim.SimDms, "__call__", lambda *given: 0.8 * solve(*given))
    status, _, err = command("verify", f"data={DATA}")
    assert (status, "1 equal, 0 close and 1 different" in err) == (1, True)


@pytest.mark.parametrize("where", ["in_summary", "in_metrics"])
def test_a_mean_that_is_not_its_images_fails_whatever_the_sample(command, record, where):
    shift_psnr(record, 1, **{where: False})
    status, _, err = command("verify", f"data={DATA}", "minutes=0.0001")
    assert (status, record.name in err) == (1, True)


def test_it_fails_if_nothing_can_be_recomputed(command, record, data):
    status, out, err = command("verify")
    assert (status, "SIMDM_OFFLINE" in out, "No record could be" in err) == (1, True, True)
    (data / "ffhq/astronaut.png").unlink()
    status, out, _ = command("verify", f"data={DATA}")
    assert (status, "other ffhq images" in out) == (1, True)


def test_a_record_cannot_name_code_to_run(command, record, tmp_path):
    (tmp_path / "trap.py").write_text("open('sprung', 'w')")
    settings = yaml.safe_load((record / "config.yaml").read_text())
    settings["method"]["_target_"] = "trap.py:method"
    (record / "config.yaml").write_text(yaml.safe_dump(settings))
    status, out, _ = command("verify", f"data={DATA}")
    assert (status, "code that is not simdm's" in out) == (0, True)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("argument", "cause"),
    [
        ("dat=x", "Did you mean data"),
        ("data=absent", "not a folder"),
        ("minutes=0", "minutes=0 is not valid"),
        ("results_dir=absent", "holds no records"),
    ],
)
def test_a_mistake_gets_one_line(command, argument, cause):
    status, out, err = command("verify", argument)
    assert (status, out, err.count("\n"), cause in err) == (1, "", 1, True)


def test_one_image_decides_the_grade():
    stored = pd.DataFrame({"psnr": [20, 20, None], "ssim": [0.5, 0.5, None]})
    assert grade(stored, stored) == "equal"
    assert grade(stored, stored.assign(psnr=[21, 19, None])) == "differs"
    assert grade(stored, stored.assign(ssim=[0.5, 0.6, None])) == "differs"
    assert grade(stored, stored.fillna(1)) == "differs"


def test_shipped_records_of_the_quick_methods_are_reproduced(command, reference, tmp_path):
    for method in ("one_call", "sim_dms", "sim_amp"):
        source = min((ROOT / "results/records/cpu").glob(f"cifar10-one_bit-{method}-*"))
        shutil.copytree(source, tmp_path / "results/records/cpu" / source.name)
    status, out, err = command("verify", f"data={reference('data/report')}")
    assert (status, "3 were recomputed" in out) == (0, True), out + err
