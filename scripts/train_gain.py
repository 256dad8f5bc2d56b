"""Train SIM-AMP's gain rule, which predicts an image's contrast from its estimated direction."""

from pathlib import Path

import torch

from simdm_exp.console import reporting_mistakes
from simdm_exp.files import require_writable
from simdm_exp.priors.compact import CompactPrior
from simdm_exp.training.arguments import positive, share, training_parser
from simdm_exp.training.gain import train_gain


def main() -> None:
    parser = training_parser(__doc__, "outputs/gain.safetensors")
    parser.add_argument("--prior", type=Path, help="compact prior weights, if not the shipped ones")
    parser.add_argument("--batches", type=positive, default=800, help="of 65,536 pixels each")
    parser.add_argument(
        "--generated", type=share, default=0, help="the share of generated pictures"
    )
    args = parser.parse_args()
    require_writable(args.output.parent)
    prior = CompactPrior(args.prior).prepare(torch.device("cpu"))
    train_gain(args.data, args.output, prior, args.batches, args.seed, args.generated)
    print(f"Use it with: method=sim_amp method.gain_path={args.output}")


if __name__ == "__main__":
    with reporting_mistakes():
        main()
