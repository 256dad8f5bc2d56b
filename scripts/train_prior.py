"""Train or fine-tune the compact prior. Repeat the command to resume it."""

from pathlib import Path

from simdm_exp.console import reporting_mistakes
from simdm_exp.files import require_writable
from simdm_exp.hardware import choose_device
from simdm_exp.priors.compact import SHIPPED_PRIOR
from simdm_exp.training.arguments import positive, training_parser
from simdm_exp.training.prior import train_prior

FINE_TUNING_RATE = 0.2


def main() -> None:
    parser = training_parser(__doc__, "outputs/compact.safetensors")
    parser.add_argument("--minutes", type=positive, default=88, help="the time budget")
    parser.add_argument("--init", help="weights to start from; 'compact' means the shipped ones")
    parser.add_argument(
        "--rate", type=positive, help="scales the learning rates: 1, or 0.2 with --init"
    )
    args = parser.parse_args()
    require_writable(args.output.parent)
    init = args.init and (SHIPPED_PRIOR if args.init == "compact" else Path(args.init))
    rate = args.rate or (FINE_TUNING_RATE if init else 1.0)
    train_prior(args.data, args.output, args.minutes, init, rate, args.seed, choose_device("auto"))
    print(f"Use it with: model=compact model.path={args.output}")


if __name__ == "__main__":
    with reporting_mistakes():
        main()
