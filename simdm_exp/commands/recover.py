"""The `simdm-recover` command."""

import re
import sys
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from simdm_exp.address_space import require_room_for_libraries
from simdm_exp.components import SharedMethodKeys
from simdm_exp.console import VERSION, reporting_mistakes
from simdm_exp.errors import UserError
from simdm_exp.files import user_path
from simdm_exp.recovery.options import Options
from simdm_exp.settings import explaining, is_text_key

USAGE = """\
Recover images from your own measurements y = f(A x), with the link f unknown.

  simdm-recover matrix=A.npy y=y.csv shape=3x32x32 output_dir=OUT [option=value ...]
  simdm-recover matrix=patterns.tif y=y.xlsx pixels=unit
  simdm-recover patterns=hadamard order=sequency y=y.csv shape=64x64 pixels=unit
  simdm-recover psf=psf.tif y=sensor.tif
  simdm-recover psf=kernel.png y=photograph.jpg link=srgb
  simdm-recover matrix=identity link=photons y=frames.tif
  simdm-recover y=scan.h5
  simdm-recover y=projections/ angles=0:180 flat=flats.tif dark=darks.tif

Files may be NumPy, PyTorch, MATLAB, HDF5, text, spreadsheets, LabVIEW, FITS, DICOM, images,
or folders of them.
OUT receives 0000.png, ..., images.npy, values.tif (unclipped, in the units of A and y),
report.png (each picture, its learned link and its fit to the readings), link.png,
diagnostics.json (the estimated error and the verdict) and calibration.npz (the sensor, for
calibration= of a later run). The same command resumes a stopped run.
"""


def main() -> None:
    with reporting_mistakes():
        if "--version" in sys.argv:
            print(VERSION)
            return
        if len(sys.argv) == 1 or {"-h", "--help"} & set(sys.argv):
            print(_help_text())
            return
        options = parse(sys.argv[1:])
        matrix, y = options.pop("matrix", None) or None, options.pop("y", None)
        if not y:
            raise UserError("No y is given. Add y=FILE to the command.")
        options = {key: value for key, value in options.items() if value != "" or key == "shape"}
        folder = user_path(options.pop("output_dir", "") or "outputs/recovered")
        cluster = options.pop("cluster", "")
        with explaining():
            Options(**options)
        with explaining("method"):
            SharedMethodKeys(**options["method"])
        require_room_for_libraries()

        from simdm_exp.recovery.folder import sole_use

        with sole_use(folder):  # before the slow imports, so that the first command wins
            print(_recover(matrix, y, options, folder, cluster))


def _recover(
    matrix: str | None, y: str, options: dict[str, Any], folder: Path, cluster: str
) -> str:
    from simdm_exp.recovery.jobs.cluster import on_cluster
    from simdm_exp.recovery.jobs.request import Request
    from simdm_exp.recovery.jobs.running import Run
    from simdm_exp.recovery.jobs.store import discard_pieces
    from simdm_exp.recovery.output import fill_folder

    request = Request(matrix, y, options.pop("shape", None), options)
    described = matrix or any(options.get(form) for form in ("psf", "patterns", "masks"))
    if not (described or request.is_scan):
        if not user_path(y).exists():
            raise UserError(f"There is no file {y}. Check the path.")
        raise UserError(
            f"No matrix is given, and {y} is no DXchange or NXtomo scan. Add matrix=, psf=, "
            "masks=, patterns=hadamard, or for CT angles=."
        )
    with on_cluster(cluster) if cluster else nullcontext():
        run = Run(request, folder)
        with closing(run.batches()) as batches:
            report = fill_folder(batches, folder, run.job.pictures)
    discard_pieces(folder)
    return report


def _help_text() -> str:
    lines = [USAGE]
    for name, field in Options.model_fields.items():
        default = "" if field.is_required() or field.default is None else str(field.default).lower()
        lines.append(f"  {f'{name}={default}':<20}{field.description}")
    lines.append(f"  {'cluster=':<20}a dask scheduler's address, whose workers then do the work")
    return "\n".join(lines)


def parse(arguments: list[str]) -> dict[str, Any]:
    """key=value pairs. Paths and names are taken exactly as typed; other values are YAML."""
    options: dict[str, Any] = {
        group: {"name": Options.model_fields[group].default} for group in ("method", "model")
    }
    for argument in arguments:
        key, equals, text = argument.partition("=")
        if not equals:
            raise UserError(f"Cannot understand {argument}. Write key=value, with no spaces.")
        group, _, setting = key.partition(".")
        listed = key == "order" and re.fullmatch(r"\[[\d, ]+\]", text)
        value = text if (is_text_key(key) or key == "cluster") and not listed else _yaml(key, text)
        if group in ("method", "model"):
            options[group][setting or "name"] = value
        else:
            options[key] = value
    return options


def _yaml(key: str, text: str) -> Any:
    if key == "shape":
        text = f"[{text.strip('[]()').replace('x', ',')}]"
    try:
        return OmegaConf.to_container(OmegaConf.from_dotlist([f"value={text}"]))["value"]  # type: ignore[index, call-overload]
    except Exception as error:  # YAML's errors and OmegaConf's share no base
        raise UserError(f"Cannot understand {key}={text}. --help shows the forms.") from error
