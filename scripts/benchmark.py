"""Measure speed and memory, each figure beside its yardstick. The machine should be idle."""

from argparse import ArgumentParser
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import limits, rivals, scale
from benchmarks.tools import CPU, Inputs, in_new_process, write_crops
from simdm_exp import hardware
from simdm_exp.console import reporting_mistakes
from simdm_exp.data.images import decode
from simdm_exp.data.samples import list_images

BENCHMARKS = {
    bench.__name__: bench
    for bench in (
        limits.prior_and_solver,
        limits.streamed_product,
        limits.command_line,
        rivals.amp_against_dps,
        rivals.bfloat16_against_float32,
        rivals.dps_against_deepinv,
        scale.scaling,
        scale.megapixel,
        scale.structured_against_gaussian,
    )
}


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=BENCHMARKS, action="append", help="may be repeated")
    parser.add_argument("--images", type=Path, help="a folder; by default, crops of the demo")
    parser.add_argument("--photo", type=Path, help="a picture of at least 1024x1024")
    arguments = parser.parse_args()
    if arguments.images:
        list_images(arguments.images)
    if arguments.photo:
        decode(arguments.photo)
    print(hardware.describe(CPU))
    with TemporaryDirectory() as crops:
        write_crops(Path(crops), 100)
        inputs = Inputs(arguments.images or Path(crops), arguments.photo)
        for name in arguments.only or BENCHMARKS:
            print(in_new_process(BENCHMARKS[name], inputs), flush=True)


if __name__ == "__main__":
    with reporting_mistakes():
        main()
