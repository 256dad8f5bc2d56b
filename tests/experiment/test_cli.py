import argparse
import errno
import json
import os
import re
import subprocess
import sys
import time
from unittest.mock import Mock

import pandas as pd
import pytest
import torch
from filelock import FileLock

from simdm_exp import __version__
from simdm_exp.components import build
from simdm_exp.data.samples import list_images
from simdm_exp.experiment.configure import compose
from tests.support import ROOT, python

SMALL = ["dataset.size=16", "method=sim_dms", "metrics=basic"]


def test_a_run_shows_progress_and_a_table_and_writes_only_its_record(command, tmp_path):
    status, out, err = command(*SMALL, "method.nfe=2", "output_dir=Ergebnisse, März (2)")
    assert status == 0
    assert "PSNR" in out
    assert "left]" in err
    assert [path.name for path in tmp_path.iterdir()] == ["Ergebnisse, März (2)"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("method=sim_dmiss", "back_projection, biht, daps"),
        ("model=huge", "no model=huge"),
        ("measurement.m=0", "measurement.m=0 is not valid. It must be greater than 0 or 'auto'."),
        ("measurement.m=-5", "measurement.m=-5"),
        ("measurement.m=many", "measurement.m=many"),
        ("measurement.flip=2", "measurement.flip=2"),
        ("method.c_s=-1", "method.c_s=-1"),
        ("method.nfe=1", "method.nfe=1"),
        ("method.nfes=3", "no setting method.nfes"),
        ("+method.nfes=3", "no setting method.nfes"),
        ("+dataset.colour=3", "no setting dataset.colour"),
        ("solver.sampling=4", "solver.sampling=4"),
        ("dataset.size=8", "dataset.size=8"),
        ("dataset.size=100000", "dataset.size=100000"),
        ("dataset.size=4096", "operator=structured"),
        ("operator.memory_gb=-1", "operator.memory_gb=-1"),
        ("method.nfe=10000000000", "method.nfe=10000000000"),
        ("method.nfe=1e7", "method.nfe=10000000"),
        ("dataset.rate=1e308", "dataset.rate=1e+308"),
        ("measurement.m=2.5", "measurement.m=2.5"),
        ("measurement.m=1e300", "measurement.m=1e+300"),
        ("dataset=Größe", "no dataset=Größe"),
        ("batch_size=0", "batch_size=0"),
        ("device=tpu", "device=tpu"),
        ("device=cuda:99", "device=cuda:99"),
        ("shard.index=1", "below shard.count"),
        ("seed=1,2", "Add -m"),
        ("nonsense", "key=value"),
        ("method._target_=no.such.Thing", "Cannot import"),
        ("dataset=folder", "dataset.root"),
        ("dataset=folder dataset.root=empty", "No images in empty"),
        ("dataset=folder dataset.root=2024", "2024 is not a folder"),
        ("model=diffusers", "model.path"),
        ("metrics.lpips_weights=absent.pth", "absent.pth"),
        ("output_dir=file/below", "Cannot write to file/below"),
    ],
)
def test_a_mistake_gets_one_line(command, tmp_path, arguments, cause):
    (tmp_path / "empty").mkdir()
    (tmp_path / "file").touch()
    status, _, err = command(*arguments.split())
    assert (status, len(err.splitlines())) == (1, 1), err
    assert cause in err
    assert not list(tmp_path.rglob("metrics.csv"))


@pytest.mark.parametrize(
    ("argument", "status"), [("--help", 0), ("measurement.m=0", 1), ("method.nfe=x", 1)]
)
def test_help_and_mistakes_do_not_wait_for_torch(argument, status):
    result = python("-X", "importtime", "run.py", argument)
    assert result.returncode == status
    assert " hydra\n" in result.stderr
    assert " torch\n" not in result.stderr


def test_help_lists_the_choices_and_the_chosen_methods_settings(command):
    status, out, _ = command("method=daps_n", "--help")
    assert status == 0
    assert re.search(r"^operator: .*gaussian, .*structured", out, re.MULTILINE)
    assert "  simdm method=" in out
    assert "run.py" not in out
    assert "  langevin_steps: 100\n" in out


def test_a_disk_too_full_for_the_lock_gets_one_line(command, monkeypatch):
    full = OSError(errno.ENOSPC, "No space left on device")
    monkeypatch.setattr(FileLock, "acquire", Mock(side_effect=full))
    status, _, err = command(*SMALL, "method.nfe=2")
    assert status == 1
    assert err.splitlines()[-1].startswith("error: No space left on device.")


@pytest.mark.parametrize(
    "allocate", [lambda: torch.empty(2**60, dtype=torch.uint8), lambda: bytearray(2**60)]
)
def test_running_out_of_memory_gets_one_line(command, monkeypatch, allocate):
    monkeypatch.setattr("simdm_exp.experiment.runner.run", lambda config: allocate())
    status, _, err = command(*SMALL)
    assert (status, len(err.splitlines())) == (1, 1)
    assert err.startswith("error: Out of memory.")


def test_a_fault_of_the_program_keeps_its_traceback(command, monkeypatch):
    monkeypatch.setattr("simdm_exp.experiment.runner.run", Mock(side_effect=RuntimeError("bug")))
    with pytest.raises(RuntimeError, match="bug"):
        command(*SMALL)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_too_few_addresses_for_the_libraries_get_one_line(tmp_path):
    limited = ["sh", "-c", 'ulimit -v 300000; exec "$@"', "sh", sys.executable, ROOT / "run.py"]
    result = subprocess.run(limited, cwd=tmp_path, capture_output=True, text=True)
    (line,) = result.stderr.splitlines()
    assert result.returncode == 1
    assert "ulimit allows this process 0.3 GB" in line


def test_help_into_a_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, ROOT / "run.py", "--help"]
    result = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (result.returncode, result.stderr) == (0, b"")


def test_hydras_options_pass_the_check_of_python_3_14(command, monkeypatch):
    add_argument = argparse.ArgumentParser.add_argument

    def checking(parser, *names, **options):
        if not isinstance(options.get("help") or "", str):
            raise ValueError("badly formed help string")
        return add_argument(parser, *names, **options)

    monkeypatch.setattr(argparse.ArgumentParser, "add_argument", checking)
    status, out, _ = command("--hydra-help")
    assert (status, "Install or Uninstall shell completion" in out) == (0, True)
    assert argparse.ArgumentParser.add_argument is checking


def test_the_version_is_simdms(command):
    assert command("--version") == (0, f"simdm {__version__}\n", "")


def test_counts_in_exponent_form_and_names_in_any_script():
    config = compose(["measurement.m=1e3", "method.nfe=1.5e2", "dataset.name=Größe, été"])
    assert (config.m, config.dataset.name) == (1000, "Größe, été")
    assert build(config.method, "method").nfe == 150


def test_a_killed_run_goes_on_where_it_stopped(command, tmp_path):
    arguments = [*SMALL, "method.nfe=100", "batch_size=1", f"output_dir={tmp_path}"]
    with subprocess.Popen(
        [sys.executable, "run.py", *arguments], cwd=ROOT, stderr=subprocess.DEVNULL
    ) as job:
        while not (kept := list(tmp_path.glob("*/parts/[!.]*"))):
            assert job.poll() is None
            time.sleep(0.01)
        job.kill()
    status, out, _ = command(*arguments)
    parts = list(tmp_path.glob("*/parts/[!.]*"))
    assert (status, len(parts), kept[0] in parts) == (0, 4, True)
    assert "on 4 demo images" in out


def test_a_sweep_ends_with_a_table_and_a_heat_map(command, tmp_path):
    status, out, _ = command(
        "-m", *SMALL, "method.nfe=2", "method.c_s=15,20", "method.c_s_prime=10,15"
    )
    (folder,) = tmp_path.glob("outputs/sweeps/*")
    table = pd.read_csv(folder / "summary.csv")
    assert (status, table.psnr.nunique(), list(table["method.c_s"])) == (0, 4, [15, 15, 20, 20])
    assert f"{table.psnr[3]:.4g}" in out
    assert (folder / "heatmap.png").exists()
    with pytest.raises(ValueError, match="No images"):  # nor would it join a data set around it
        list_images(tmp_path)


def test_failing_jobs_neither_stop_nor_hide_the_others(command, tmp_path):
    status, out, err = command("-m", *SMALL, "method.nfe=0,2,x")
    assert "2 of 3 jobs failed" in status
    assert all(f"method.nfe={value}" in text for value in "0x" for text in (out, err))
    assert len(list(tmp_path.glob("outputs/*/grid.png"))) == 1


@pytest.mark.parametrize(
    "launcher",
    [["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"], ["hydra/launcher=submitit_local"]],
)
def test_worker_processes_share_one_record(tmp_path, launcher, quick_run):
    shards = ["shard.count=2", "shard.index=0,1", "batch_size=1"]
    result = python(
        "run.py", "-m", *launcher, *SMALL, "method.nfe=3", *shards, f"output_dir={tmp_path}/m"
    )
    assert result.returncode == 0, result.stderr
    merged = json.loads(next(tmp_path.glob("m/*/summary.json")).read_text())
    assert merged["complete"]
    assert merged["psnr"] == pytest.approx(quick_run().summary["psnr"], abs=1e-4)


def test_a_tilde_that_names_no_user_is_a_plain_name(command, tmp_path):
    small = ["method=back_projection", "dataset.size=16", "metrics=basic"]
    assert command(*small, "output_dir=~nobody_scan")[0] == 0
    assert len(list(tmp_path.glob("~nobody_scan/*/summary.json"))) == 1
