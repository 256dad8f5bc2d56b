"""Train OneShot's 32x32 generator. Repeat the command to resume it."""

from simdm_exp.console import reporting_mistakes
from simdm_exp.files import require_writable
from simdm_exp.hardware import choose_device
from simdm_exp.training.arguments import positive, training_parser
from simdm_exp.training.gan import train_gan


def main() -> None:
    parser = training_parser(__doc__, "outputs/gan.safetensors")
    parser.add_argument("--minutes", type=positive, default=45, help="the time budget")
    args = parser.parse_args()
    require_writable(args.output.parent)
    train_gan(args.data, args.output, args.minutes, args.seed, choose_device("auto"))
    print(f"Use it with: method=oneshot method.path={args.output}")


if __name__ == "__main__":
    with reporting_mistakes():
        main()
