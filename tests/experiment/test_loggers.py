import sys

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
