"""Print `model.pixel_rms` for a set of images: the root mean square of their pixels in [-1, 1].

Give a model's training images, or others like them, and never those that you report on.
"""

import argparse
import math
from pathlib import Path
from statistics import fmean

from simdm_exp.console import reporting_mistakes
from simdm_exp.data.images import to_signed
from simdm_exp.data.samples import list_images


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", type=Path, help="a folder or a zip file")
    parser.add_argument("size", type=int, help="the side that they are resized to")
    arguments = parser.parse_args()
    with reporting_mistakes():
        samples, shape = list_images(arguments.images), (3, arguments.size, arguments.size)
        energy = fmean(float(to_signed(sample.pixels(shape)).square().mean()) for sample in samples)
        print(f"{math.sqrt(energy):.3f} from {len(samples)} images")


if __name__ == "__main__":
    main()
