"""Recover the embedded pictures from one-bit measurements, and put the results side by side."""

from pathlib import Path

from simdm_exp.console import reporting_mistakes
from simdm_exp.data.images import save_png
from simdm_exp.experiment.configure import compose
from simdm_exp.experiment.runner import run
from simdm_exp.report.sheet import picture_sheet

METHODS = ("back_projection", "sim_dmis", "sim_amp")
SETTINGS = ("metrics=basic", "precision=auto")
PICTURE = Path("outputs/demo.png")


def main() -> None:
    runs = [run(compose([f"method={method}", *SETTINGS])) for method in METHODS]
    columns = {"original": runs[0].originals()}
    print(f"\n{runs[0].summary['m']} bits per picture, one for every four pixel values:")
    for result in runs:
        summary = result.summary
        columns[summary["method"]] = result.estimates()
        figures = f"{summary['psnr']['mean']:5.1f} dB, {summary['nfe']:g} network evaluations"
        print(f"  {summary['method']:<17}{figures}")
    save_png(picture_sheet(columns, [image["id"] for image in runs[0].summary["images"]]), PICTURE)
    print(f"The picture is {PICTURE.resolve()}")


if __name__ == "__main__":
    with reporting_mistakes():
        main()
