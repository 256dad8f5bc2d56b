"""Measure quality, speed and memory, each beside its yardstick, on an idle machine."""

from argparse import ArgumentParser
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import (
    bends,
    denoising,
    faults,
    instruments,
    limits,
    links,
    phase,
    photographs,
    photons,
    plug_and_play,
    quality,
    reading,
    real,
    rivals,
    scale,
    scans,
    verdicts,
)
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
        rivals.amp_against_dps_with_checkpoint,
        rivals.bfloat16_against_float32,
        rivals.dps_against_deepinv,
        scale.scaling,
        scale.megapixel,
        scale.structured_against_gaussian,
        real.hardware,
        real.camera_shake,
        real.photograph_speed,
        instruments.simulated_instruments,
        faults.sensor_faults,
        faults.named_links,
        bends.hadamard_links,
        bends.hadamard_hardware,
        photographs.night,
        photographs.tile_sizes,
        scans.tooth_from_few_views,
        scans.long_scan,
        scans.projector_against_radon,
        photons.binary_frames,
        photons.photon_verdicts,
        photons.single_photon_detector,
        verdicts.verdicts,
        plug_and_play.pnp_against_deepinv,
        plug_and_play.hadamard_scaling,
        phase.phase_against_samplers,
        phase.one_diffraction_pattern,
        reading.text_against_loadtxt,
        denoising.denoising_cbsd68,
        denoising.phantoms_and_text,
        quality.amp_with_each_prior,
        links.fitted_link,
        quality.sharpening,
        quality.measurements_needed,
    )
}
ON_REQUEST = {
    "amp_against_dps_with_checkpoint",  # it downloads a network
    "hadamard_links",  # it takes a quarter of an hour
    "tile_sizes",  # it takes ten minutes
}
MORE_INPUTS = {
    "photos": "a folder of photographs for simulated instruments; by default, the demo's",
    "instruments": "the folder of the hardware data sets",
    "cbsd68": "the folder CBSD68/original_png",
    "weights": "a compact prior to compare with the shipped one",
    "gain": "the gain rule for --weights",
}


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=BENCHMARKS, action="append", help="may be repeated")
    parser.add_argument("--images", type=Path, help="a folder; by default, crops of the demo")
    parser.add_argument("--photo", type=Path, help="a picture of at least 1024x1024")
    for name, meaning in MORE_INPUTS.items():
        parser.add_argument(f"--{name}", type=Path, help=meaning)
    arguments = parser.parse_args()
    if arguments.images:
        list_images(arguments.images)
    if arguments.photo:
        decode(arguments.photo)
    print(hardware.describe(CPU))
    with TemporaryDirectory() as crops:
        write_crops(Path(crops), 100)
        more = {name: getattr(arguments, name) for name in MORE_INPUTS}
        inputs = Inputs(arguments.images or Path(crops), arguments.photo, **more)
        for name in arguments.only or [name for name in BENCHMARKS if name not in ON_REQUEST]:
            print(in_new_process(BENCHMARKS[name], inputs), flush=True)


if __name__ == "__main__":
    with reporting_mistakes():
        main()
