"""Whole runs of SIM-AMP on one-bit measurements, as the problem grows."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.tools import Inputs, WholeRun, whole_run, write_crops
from simdm_exp.data.folders import DEMO

AN_EIGHTH = ("method=sim_amp", "dataset.rate=0.125")


def scaling(inputs: Inputs) -> str:
    with TemporaryDirectory() as folder:
        write_crops(Path(folder), 1000)

        def run(images: int, m: int) -> WholeRun:
            settings = [f"dataset.root={folder}", f"dataset.limit={images}", f"measurement.m={m}"]
            return whole_run("method=sim_amp", "dataset.size=32", *settings)

        base, more_images, more_rows = run(100, 500), run(1000, 500), run(100, 5000)
    lines = [f"100 images, m=500: {base.seconds:.1f} s in {base.gigabytes:.2f} GB"]
    for name, larger in {"the images": more_images, "m": more_rows}.items():
        ratio = larger.seconds / base.seconds
        lines.append(f"ten times {name}: {ratio:.1f} times as long, in {larger.gigabytes:.2f} GB")
    return "\n".join(lines)


def megapixel(inputs: Inputs) -> str:
    with TemporaryDirectory() as folder:
        shutil.copy(inputs.photo or DEMO / "astronaut.png", folder)
        run = whole_run(
            *AN_EIGHTH, "operator=structured", f"dataset.root={folder}", "dataset.size=1024"
        )
    source = inputs.photo.name if inputs.photo else "an enlarged demo picture, which flatters PSNR"
    return (
        f"1024x1024 from n/8 bits, structured: {run.seconds:.0f} s in {run.gigabytes:.2f} GB, "
        f"{run.psnr:.2f} dB ({source})"
    )


def structured_against_gaussian(inputs: Inputs) -> str:
    lines = []
    for operator in ("structured", "gaussian"):
        run = whole_run(
            *AN_EIGHTH, f"operator={operator}", f"dataset.root={DEMO}", "dataset.size=256"
        )
        lines.append(
            f"the demo pictures at 256x256 from n/8 bits, {operator}: {run.psnr:.2f} dB, "
            f"{run.seconds:.0f} s in {run.gigabytes:.2f} GB"
        )
    return "\n".join(lines)
