"""The files of a diffusers model, in a folder or on the hub, in the order that diffusers has."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from simdm_exp.data._pins import pin
from simdm_exp.data.downloads import Unavailable, fetch_from_hub
from simdm_exp.errors import UserError
from simdm_exp.files import user_path

WEIGHTS = "diffusion_pytorch_model"
PIPELINE = "model_index.json"
SCHEDULERS = ("scheduler_config.json", "scheduler/scheduler_config.json")


def is_on_hub(source: str) -> bool:
    return not user_path(source).exists() and bool(re.fullmatch(r"\w[\w.-]*/\w[\w.-]*", source))


@dataclass(frozen=True)
class ModelFiles:
    root: str  # a hub name, or the pipeline's folder if the UNet is part of one
    places: tuple[str, ...]  # below it, where the UNet may be

    @classmethod
    def of(cls, source: str) -> Self:
        if is_on_hub(source):
            return cls(source, ("", "unet/"))
        folder = user_path(source).absolute()
        has_own = {"": (folder / "config.json").is_file(), "unet/": (folder / "unet").is_dir()}
        if has_own["unet/"] and ((folder / PIPELINE).is_file() or not has_own[""]):
            return cls(str(folder), ("unet/",))
        if any((folder / name).is_file() for name in (PIPELINE, *SCHEDULERS)):
            return cls(str(folder), ("",))
        if (folder.parent / SCHEDULERS[1]).is_file():
            return cls(str(folder.parent), (f"{folder.name}/",))
        return cls(str(folder), ("",))

    def config(self) -> dict[str, Any]:
        return _read_json(self._find(*(place + "config.json" for place in self.places)))

    def pipeline(self) -> dict[str, Any]:
        """Its class and components, or nothing for a UNet on its own."""
        with suppress(Unavailable):
            if is_on_hub(self.root) or Path(self.root, PIPELINE).is_file():
                return _read_json(self._find(PIPELINE))
        return {}

    def scheduler(self) -> dict[str, Any]:
        names = SCHEDULERS if "" in self.places else SCHEDULERS[::-1]
        if not is_on_hub(self.root) and not any(Path(self.root, n).is_file() for n in names):
            raise UserError(
                f"{self.root} has no {SCHEDULERS[0]}, which gives the noise levels that the "
                "network was trained on. Give the whole pipeline's folder, or copy that file here."
            )
        return _read_json(self._find(*names))

    def first_of_weights(self, variant: str | None = None) -> Path:
        """The index of the shards, which overrides a single file beside it, or else that file."""
        tags = [f".{variant}"] if variant else ["", ".fp16"]
        names = [
            name
            for tag in tags
            for name in (
                *[f"{WEIGHTS}.safetensors.index{tag}.json"] * (not pin(self.root).revision),
                f"{WEIGHTS}{tag}.safetensors",
                f"{WEIGHTS}{tag}.bin",
            )
        ]
        try:
            return self._find(*(place + name for name in names for place in self.places))
        except UserError:
            held = sorted(Path(self.root, self.places[0]).glob(f"{WEIGHTS}*"))
            pattern = rf"{WEIGHTS}(?:\.safetensors\.index)?\.(\w+)\.(?:safetensors|bin|json)"
            if variants := [m[1] for file in held if (m := re.fullmatch(pattern, file.name))]:
                raise UserError(
                    f"{self.root} has weights only of the variant {' and '.join(variants)}. "
                    f"Add model.variant={variants[0]}."
                ) from None
            raise

    def weights(self, variant: str | None = None) -> list[Path]:
        if (first := self.first_of_weights(variant)).suffix != ".json":
            return [first]
        shards = _read_json(first).get("weight_map")
        if not isinstance(shards, dict) or not shards:
            raise UserError(f"{first} lists no shards. Save the model again.")
        names = sorted({Path(str(name)).name for name in shards.values()})
        return [self._find(*(place + name for place in self.places)) for name in names]

    def _find(self, *names: str) -> Path:
        if is_on_hub(self.root):
            return fetch_from_hub(self.root, *names)
        for name in names:
            if (file := Path(self.root, name)).is_file():
                return file
        usual = next(name for name in names if ".index" not in name)
        raise UserError(
            f"{self.root} is not a folder with {usual}. Give a diffusers model's folder."
        )


def _read_json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError) as error:
        raise UserError(f"{path} is not a JSON object. Download it again.") from error
