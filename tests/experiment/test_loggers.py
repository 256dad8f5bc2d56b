import sys
from unittest.mock import MagicMock

import pytest
import wandb

from simdm_exp.errors import UserError


def test_wandb_gets_settings_metrics_table_and_grid(quick_run, monkeypatch, tmp_path):
    for name in ("CACHE", "CONFIG", "DATA"):
        monkeypatch.setenv(f"WANDB_{name}_DIR", str(tmp_path))
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    result = quick_run("logger=wandb", "logger.mode=offline")
    wandb.teardown()
    (folder,) = result.folder.glob("wandb/offline-run-*")
    logged = next(folder.glob("*.wandb")).read_bytes()
    assert all(
        text.encode() in logged for text in ("c_s_prime", str(result.summary["psnr"]["mean"])[:8])
    )
    assert "astronaut" in next(folder.rglob("*.table.json")).read_text()
    assert len(list(folder.rglob("grid*.png"))) == 1


def test_a_failing_logger_loses_nothing(quick_run, monkeypatch, caplog):
    monkeypatch.setattr(wandb, "init", lambda **_: 1 / 0)
    assert quick_run("logger=wandb").summary["complete"]
    assert "The logger failed" in caplog.text


def test_a_missing_extra_gives_the_install_command(quick_run, monkeypatch):
    monkeypatch.setitem(sys.modules, "wandb", None)
    with pytest.raises(UserError, match=r"pip install '\.\[wandb\]'"):
        quick_run("logger=wandb")


@pytest.fixture
def started(monkeypatch):
    """The options of each run that wandb was asked to start, and what was logged to it."""
    runs = []

    def init(**options):
        run = MagicMock()
        run.__enter__.return_value = run
        runs.append((options, run.log.call_args_list))
        return run

    monkeypatch.setattr(wandb, "init", init)
    return runs


def test_a_sweep_is_a_group_with_tags_progress_and_a_table_and_is_logged_once(command, started):
    small = ["dataset.size=16", "method=one_call", "metrics=basic", "batch_size=2"]
    for _ in range(2):
        command("-m", *small, "seed=0,1", "logger=wandb", "hydra.sweep.dir=s")
    assert [options["job_type"] for options, _ in started] == ["run", "run", "table"]
    assert {options["group"] for options, _ in started} == {"sweep-s"}
    options, calls = started[0]
    assert {"one_call", "demo", "one_bit"} <= set(options["tags"])
    done = [call.args[0]["images_done"] for call in calls]
    assert (done[0], done[-1]) == (2, 4)
    assert len(started[2][1][0].args[0]["table"].data) == 2


def test_wandb_mode_is_respected(quick_run, started, monkeypatch):
    monkeypatch.setenv("WANDB_MODE", "disabled")
    quick_run("logger=wandb")
    assert started[0][0]["mode"] == "disabled"
