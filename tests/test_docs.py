import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
import torch

import demo
from benchmarks import hardware_data
from simdm_exp.data.folders import DEMO
from simdm_exp.experiment.configure import compose
from simdm_exp.priors.compact import SHIPPED_PRIOR
from tests.recovery.commands import run_recover
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)


def commands(*start):
    """The arguments of every shell example that begins with these words."""
    text = "".join(page.read_text("utf-8") for page in PAGES).replace("\\\n", " ")
    lines = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)).splitlines()
    words = {tuple(shlex.split(line.partition("&&")[0], comments=True)) for line in lines}
    found = sorted(line[len(start) :] for line in words if line[: len(start)] == start)
    assert found
    return found


@pytest.mark.parametrize("arguments", commands("python", "run.py"), ids=" ".join)
def test_the_run_examples(command, tmp_path, arguments):
    """In miniature. What needs a download or a cluster is checked, then replaced."""
    shutil.copytree(DEMO, tmp_path / "DIR")
    shutil.copy(SHIPPED_PRIOR, tmp_path / "mine.safetensors")
    small = ["dataset.size=16", "dataset.limit=4", "metrics=basic", "method.nfe=4"]
    if any(re.match("dataset=(cifar10|ffhq|imagenet)", word) for word in arguments):
        compose([word.partition(",")[0] for word in arguments if word != "-m"])
        arguments = [word for word in arguments if not word.startswith("dataset")]
    arguments = [word.replace("submitit_slurm", "basic") for word in arguments]
    status, _, err = command(*arguments, *small)
    assert status == 0, err
    assert list(tmp_path.rglob("grid.png"))


WALK_THROUGHS = re.findall(
    r"```python\n(.*?)```\s*```sh\nsimdm-recover (.*?)\n```",
    (ROOT / "docs/instruments.md").read_text("utf-8"),
    re.DOTALL,
)


@pytest.mark.parametrize("index", range(3), ids=["single pixel", "lensless", "CT"])
def test_the_walk_throughs(tmp_path, monkeypatch, capsys, index):
    monkeypatch.chdir(tmp_path)
    (simulation, arguments), names = WALK_THROUGHS[index], {}
    exec(simulation, names)
    run_recover(*shlex.split(arguments))
    picture, scene = np.load("OUT/images.npy")[0, 0], names["scene"]
    assert np.corrcoef(picture.ravel(), scene.ravel())[0, 1] > 0.97
    assert np.abs(picture - scene / scene.max()).mean() < 0.06
    assert ": reliable" in capsys.readouterr().out


@pytest.mark.parametrize(
    "arguments", [words for words in commands("simdm-recover") if "y=y.csv" in words], ids=" ".join
)
def test_the_recover_examples(tmp_path, monkeypatch, images, arguments):
    monkeypatch.chdir(tmp_path)
    matrix = np.random.default_rng(0).standard_normal((500, 3072))
    np.save("A.npy", matrix)
    np.savetxt("y.csv", np.sign(matrix @ images[0].flatten().numpy()))
    run_recover(*arguments)
    assert (tmp_path / "OUT/0000.png").exists()


def test_the_readmes_first_recovery_runs_as_typed_on_the_demos_files(
    tmp_path, monkeypatch, capsys, images
):
    monkeypatch.chdir(tmp_path)
    demo.write_sample()
    command = re.search(r"^\S*simdm-recover (.*)", (ROOT / "README.md").read_text("utf-8"), re.M)
    run_recover(*shlex.split(command[1], comments=True))
    assert np.abs(2 * np.load("outputs/recovered/images.npy") - 1 - images[2].numpy()).mean() < 0.1
    assert ": reliable" in capsys.readouterr().out


@pytest.mark.parametrize("arguments", commands("make"), ids=" ".join)
def test_the_make_examples_name_real_targets_and_variables(arguments):
    plan = subprocess.check_output(
        ["make", "--always-make", "--dry-run", *arguments], cwd=ROOT, text=True
    )
    assert all(word.partition("=")[2] in plan for word in arguments)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_single_pixel_cameras_page(tmp_path, monkeypatch, capsys, reference):
    folder, page = reference("data/instruments"), ROOT / "docs/single-pixel-camera.md"
    monkeypatch.chdir(
        shutil.copytree(folder / "mug", tmp_path / "mug", copy_function=shutil.copyfile)
    )
    Path().chmod(0o755)
    exec(examples(page.name)[0], {})
    lines = re.findall(r"^simdm-recover (.*)", page.read_text("utf-8"), re.M)
    stated = re.findall(r"(?:768 readings|bits) \| ([\d.]+)", page.read_text("utf-8"))
    for arguments, figure in zip(lines, stated, strict=True):
        run_recover(*shlex.split(arguments))
        score = hardware_data.mug(folder).score(np.load("OUT/images.npy"))
        assert score == pytest.approx(float(figure), abs=0.002)
        assert ": reliable" in capsys.readouterr().out


def test_the_prediction_example(command, tmp_path):
    shutil.copytree(DEMO, tmp_path / "DIR")
    (arguments,) = commands("simdm", "predict")
    status, out, err = command("predict", *arguments)
    assert (status, "28 dB takes about m=" in out) == (0, True), err


def test_the_recovery_example():
    names = {}
    exec(examples("your-measurements.md")[0], names)
    assert names["images"].shape == (1, 3, 32, 32)


def test_the_benchmark_page_from_a_function_to_a_table_and_a_figure(command):
    page = (ROOT / "docs/benchmark.md").read_text("utf-8")
    Path("mine.py").write_text(examples("benchmark.md")[0])
    Path("study/experiment").mkdir(parents=True)
    Path("study/experiment/mine.yaml").write_text(re.search(r"```yaml\n(.*?)```", page, re.S)[1])
    for line in re.findall(r"^simdm (.*)", page, re.M)[:2]:
        status, _, err = command(*shlex.split(line), "dataset.size=16", "metrics=basic", "trials=3")
        assert status == 0, err
    assert "caution" in Path("tuned/tuned.yaml").read_text()
    folder = Path("paper/tables/cpu")
    for name in re.findall(r"`((?:mine|psnr)\w*\.(?:tex|md|csv|pdf))`", page):
        assert (folder / name).stat().st_size
    latex = (folder / "mine.tex").read_text()
    assert all(words in latex for words in ("3 seeds", "3 trials each", r"\label{tab:mine}"))
    assert latex.count("\nMine &") == 2


def test_the_tuning_example(command):
    (arguments,) = (words for words in commands("simdm", "tune") if "method=dps_l" in words)
    small = ["dataset=demo", "dataset.size=16", "method.nfe=3", "trials=2"]
    status, _, err = command("tune", *arguments, *small)
    assert (status, Path("OUT/tuned.yaml").exists()) == (0, True), err


def test_the_benchmark_page(command):
    code, names = examples("benchmark.md"), {}
    Path("mine.py").write_text(code[0])
    for example in code:
        exec(example.replace("dataset.size=32", "dataset.size=16"), names)
    assert names["table"].loc["SIM-AMP", "psnr_low"] > 0
    assert names["table"].loc["Mine", "psnr"] > 15
    assert r"\toprule" in Path("table.tex").read_text()
    assert names["told"]["told"].tolist() == ["link"]
    assert names["own"]["psnr"].item() > 15

    (arguments,) = (words for words in commands("simdm") if "add=mine.py:one_step" in words)
    status, _, err = command(*arguments, "dataset=demo", "dataset.size=16", "metrics=basic")
    assert status == 0, err
    assert re.search(
        r"\| one_step .* ± \d", Path("mine/tables/cpu/cifar10_cubic.md").read_text("utf-8")
    )


def test_the_calibration_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(examples("calibration.md")[0], names := {})
    (arguments,) = (line for line in commands("simdm-recover") if "matrix=scanner.npy" in line)
    run_recover(*arguments)
    values = tifffile.imread("OUT/values.tif").ravel()
    assert np.corrcoef(values, names["scene"][::-1])[0, 1] > 0.99
    total = names["sensor"].curve.inverse(torch.tensor(names["first"])).sum()
    assert (names["A"] @ values).sum() / total == pytest.approx(0.5, abs=0.03)


def recorded_psnr(table, method, setting="m=1000"):
    """Of that setting's row with the most images."""
    rows = pd.read_csv(ROOT / f"results/tables/{table}.csv").query("method == @method")
    rows = rows[rows.setting.str.contains(setting)]
    return f"{rows.sort_values('images').psnr.iloc[-1]:.2f}"


@pytest.mark.parametrize(
    ("row", "profile", "method"),
    [
        ("SIM-DMIS, measured", "cpu_ddpm", "SIM-DMIS"),
        ("One call", "cpu_ddpm", "One call"),
        ("SIM-AMP", "cpu_ddpm", "SIM-AMP (ours)"),
        ("SIM-AMP, with the compact prior alone", "cpu", "SIM-AMP (ours)"),
    ],
)
def test_the_readmes_table_is_the_recorded_one(row, profile, method):
    line = re.search(rf"^\| {row} \|(.*)", PAGES[0].read_text("utf-8"), re.M)[1]
    recorded = [recorded_psnr(f"{profile}/cifar10_{link}", method) for link in ("one_bit", "cubic")]
    assert re.findall(r"\d+\.\d+", line) == recorded


def test_the_readmes_faces_are_the_recorded_ones():
    found = re.search(r"reaches (\S+) dB from bits.* reaches (\S+)\. ", PAGES[0].read_text("utf-8"))
    for figure, method in zip(found.groups(), ("SIM-AMP (ours)", "SIM-DMIS"), strict=True):
        assert figure == recorded_psnr("cpu/ffhq_one_bit", method, "256x256")
