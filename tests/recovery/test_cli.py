import json
import os
import signal
import sys
from unittest.mock import Mock

import numpy as np
import pytest
from PIL import Image

import simdm_exp
from simdm_exp.commands import recover as cli
from simdm_exp.files import MANIFEST
from simdm_exp.methods.ours.sim_amp import SimAmp
from simdm_exp.recovery import output
from simdm_exp.recovery.jobs.store import PIECES

FILES = ["matrix=A (1).npy", "y=y, März.csv", "output_dir=2024"]


@pytest.fixture
def command(monkeypatch, tmp_path, images):
    monkeypatch.chdir(tmp_path)
    matrix = np.random.default_rng(0).standard_normal((400, 3072))
    y = np.tanh(images[:2].flatten(1).numpy() @ matrix.T / 20)
    np.save("A (1).npy", matrix)
    rows = ["first;second", *(f"{a!r};{b!r}".replace(".", ",") for a, b in y.T.tolist())]
    (tmp_path / "y, März.csv").write_text("\r\n".join(rows), encoding="utf-16")

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["simdm-recover", *arguments])
        cli.main()
        return matrix, y

    return call


@pytest.mark.parametrize(
    ("more", "method"),
    [([], "sim_amp"), (["method.nfe=4", "method=sim_dms"], {"name": "sim_dms", "nfe": 4})],
)
def test_it_writes_what_the_function_returns(command, tmp_path, capsys, more, method):
    matrix, y = command(*FILES, "shape=[3,32,32]", *more)
    folder, expected = tmp_path / "2024", simdm_exp.recover(matrix, y, (3, 32, 32), method=method)
    assert {file.name for file in folder.iterdir()} == {
        "0000.png",
        "0001.png",
        "calibration.npz",
        "images.npy",
        "values.tif",
        "link.png",
        "report.png",
        "diagnostics.json",
        MANIFEST,
    }
    np.testing.assert_array_equal(np.load(folder / "images.npy"), expected)
    np.testing.assert_allclose(
        Image.open(folder / "0001.png"), 255 * expected[1].transpose(1, 2, 0), atol=0.51
    )
    angle = json.loads((folder / "diagnostics.json").read_text())["images"][1][
        "angle_error_degrees"
    ]
    assert f"{angle:.1f} degrees" in capsys.readouterr().out


def test_an_interruption_keeps_the_finished_pictures(command, tmp_path, monkeypatch):
    solve = SimAmp.solve

    def solve_once(*arguments):
        monkeypatch.setattr(SimAmp, "solve", Mock(side_effect=KeyboardInterrupt))
        return solve(*arguments)

    monkeypatch.setattr(SimAmp, "solve", solve_once)
    with pytest.raises(SystemExit, match="130"):
        command(*FILES, "shape=[3,32,32]", "batch_size=1")
    names = {file.name for file in (tmp_path / "2024").iterdir()}
    assert names == {
        "0000.png",
        "calibration.npz",
        "images.npy",
        "values.tif",
        "link.png",
        "report.png",
        "diagnostics.json",
        MANIFEST,
        PIECES,
    }
    assert np.load(tmp_path / "2024/images.npy").shape == (1, 3, 32, 32)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (FILES, "shape is required"),
        (FILES[1:], "No matrix"),
        ([*FILES, "shape=big"], "shape"),
        ([*FILES, "shape=[3,32,32]", "y=absent.csv"], "no file absent.csv"),
        ([*FILES, "shape=[3,32,32]", "method.nfe=0"], "method.nfe=0"),
        ([*FILES, "shape=3x32x32", "pixel=unit"], "no setting pixel"),
        ([*FILES, "oops"], "key=value"),
        ([*FILES, "shape=3x32x32", "y=~scan1.csv"], "no file ~scan1.csv"),
        ([*FILES, "shape=3x32x32", f"y={300 * 'n'}.csv"], "n...n"),
        ([*FILES, "shape=3x32x32", f"matrix={300 * 'n'}"], "There is no file"),
        ([*FILES, "shape=3x32x32", f"output_dir={300 * 'n'}"], "too long"),
        ([*FILES, "shape=3x32x32", "y=\x1b[2J\x9b.csv"], r"no file \x1b[2J\x9b.csv"),
    ],
)
def test_a_mistake_gets_one_line(command, capsys, arguments, cause):
    with pytest.raises(SystemExit, match="1"):
        command(*arguments)
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


QUICK = [*FILES, "shape=3x32x32", "batch_size=1", "method.nfe=3"]


@pytest.mark.parametrize("during", ["solving", "writing"])
def test_sigterm_leaves_a_verdict_for_every_picture(command, tmp_path, monkeypatch, during):
    owner, name, wait = (SimAmp, "solve", 1) if during == "solving" else (output, "save_png", 0)
    original, calls = getattr(owner, name), []

    def terminated(*arguments):
        if len(calls) == wait:
            os.kill(os.getpid(), signal.SIGTERM)
        calls.append(name)
        return original(*arguments)

    monkeypatch.setattr(owner, name, terminated)
    with pytest.raises(SystemExit, match="130"):
        command(*QUICK)
    entries = json.loads((tmp_path / "2024/diagnostics.json").read_text())["images"]
    assert [entry["image"] for entry in entries] == ["0000.png"]
    assert [file.name for file in (tmp_path / "2024").glob("0*.png")] == ["0000.png"]
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_a_second_command_is_refused_while_the_first_runs(command, tmp_path, monkeypatch, capsys):
    solve = SimAmp.solve

    def solve_beside_another(*arguments):
        with pytest.raises(SystemExit, match="1"):
            command(*QUICK, "output_dir=~nobody_scan")
        return solve(*arguments)

    monkeypatch.setattr(SimAmp, "solve", solve_beside_another)
    command(*QUICK, "output_dir=~nobody_scan")
    assert capsys.readouterr().err.count("Another simdm-recover is writing to ~nobody_scan") == 2
    assert len(np.load(tmp_path / "~nobody_scan/images.npy")) == 2
    assert len(list((tmp_path / "~nobody_scan").glob("0*.png"))) == 2


@pytest.mark.parametrize("name", ["labels.csv", "names.npz"])
def test_labels_are_escaped_and_shortened(command, tmp_path, capsys, name):
    labels = ["\x1b]0;title\x07red", "long label " * 500]
    np.savez("names.npz", **dict.fromkeys(labels, np.ones(400)))
    (tmp_path / "labels.csv").write_text(",".join(labels) + "\n1.5,2.5" * 400)
    with pytest.raises(SystemExit, match="1"):
        command(*QUICK, f"y={name}", "y_column=absent")
    message = capsys.readouterr().err
    assert r"\x1b]0;title\x07red" in message
    assert message.strip().isprintable()
    assert len(message) < 300
