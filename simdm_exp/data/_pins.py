"""The sizes, checksums and revisions that are known of the files that simdm downloads.

They are listed by address, so a user's own `url` is not held to them.
"""

from typing import NamedTuple

OPENAI = "https://openaipublic.blob.core.windows.net/diffusion/jul-2021"
GITHUB = "https://raw.githubusercontent.com"


class Pin(NamedTuple):
    size: int | None = None  # bytes, to announce; a rounded one is four times the parameters
    sha256: str | None = None
    revision: str | None = None  # of a Hugging Face repository


PINS = {
    # These two are checked by their callers: by `dataset.md5`, and by the hash in the file's name.
    "https://www.cs.toronto.edu/~kriz/cifar-10-python.tar.gz": Pin(170_498_071),
    "https://download.pytorch.org/models/vgg16-397923af.pth": Pin(553_000_000),
    f"{GITHUB}/XingangPan/deep-generative-prior/master/scripts/imagenet_val_1k.txt": Pin(
        32_890, "ea8bdfc30918c69a44a408918e739ab10d132a74054677b59096208baf4732cb"
    ),
    f"{OPENAI}/256x256_diffusion_uncond.pt": Pin(
        2_211_383_297, "a37c32fffd316cd494cf3f35b339936debdc1576dad13fe57c42399a5dbc78b1"
    ),
    f"{OPENAI}/256x256_diffusion.pt": Pin(2_215_000_000),
    f"{OPENAI}/256x256_classifier.pt": Pin(216_000_000),
    "https://github.com/mseitzer/pytorch-fid/releases/download/fid_weights/"
    "pt_inception-2015-12-05-6726825d.pth": Pin(
        95_628_359, "6726825d0af5f729cebd5821db510b11b1cfad8faad88a03f1befd49fb9129b2"
    ),
    "google/ddpm-cifar10-32": Pin(143_020_084, revision="267b167dc01f0e4e61923ea244e8b988f84deb80"),
    "facebook/dinov2-small": Pin(88_249_960, revision="ed25f3a31f01632728cabb09d1542f84ab7b0056"),
    "google/ncsnpp-ffhq-256": Pin(262_000_000),
    # deepinv may have saved DPS's file again, so the original's checksum need not hold for it.
    "hf://deepinv/diffunet/diffusion_ffhq_10m.pt": Pin(374_417_833),
}


def pin(address: str) -> Pin:
    """What is known of the file at a URL, or of the weights in a Hugging Face repository."""
    return PINS.get(address, Pin())
