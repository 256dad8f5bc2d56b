"""Matching a stored `Sensor` to the instrument and the options of a later run."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from simdm_exp.errors import UserError
from simdm_exp.methods._sensor import Sensor
from simdm_exp.recovery._observation import Observation
from simdm_exp.recovery.options import Options
from simdm_exp.sensing.instruments._lagged import Lagged
from simdm_exp.sensing.instruments.convolution import Convolution
from simdm_exp.sensing.instruments.identity import Identity

SAME_INSTRUMENT = 1e-3  # the distance between two sketches of unit length
INHERITED = ("link", "gamma", "increasing", "pixels")
AGAIN = "Leave out calibration= to learn the sensor anew."


def with_calibration_read(options: Options) -> Options:
    """With the file replaced by its `Sensor`, and with the options that it was made under."""
    if (sensor := options.calibration) is None:
        return options
    if isinstance(sensor, str | Path):
        sensor = Sensor.load(sensor)
    elif not isinstance(sensor, Sensor):
        raise UserError("calibration must be a file, or the Sensor that calibrate returns.")
    stored = sensor.instrument.get("options", {})
    given, usual = stated(options), stated(Options.model_validate({}))
    unset = (name for name in INHERITED if given[name] == usual[name])
    inherited = {k: stored[k] for k in unset if stored.get(k, "table") not in ("table", usual[k])}
    options = options.model_copy(update=inherited | {"calibration": sensor})
    # A dark and a flat matter only to what was learned from the readings' own values.
    matter = [*INHERITED, *["dark", "flat"] * (sensor.link is not None or sensor.gain is not None)]
    for name, value in stated(options).items():
        if name in matter and stored.get(name, value) != value:
            raise UserError(f"The calibration was made {_made_with(name, stored[name])}. {AGAIN}")
    if options.link_name == "linear" and sensor.link is not None:
        raise UserError(f"The calibration has a curved link, which link=linear denies. {AGAIN}")
    return options


def stated(options: Options) -> dict[str, Any]:
    """The options that decide what the readings are by the time a sensor is learned from them."""
    link = "auto" if options.link_name in ("linear", "monotone") else options.link_name
    given = {name: getattr(options, name) is not None for name in ("dark", "flat")}
    return {name: getattr(options, name) for name in INHERITED} | given | {"link": link}


def _made_with(name: str, value: Any) -> str:
    if name in ("dark", "flat"):
        return f"with {name}=, so give that too" if value else f"without {name}="
    if value == "table":
        return "with a link of your own, so give that too"
    return f"without {name}=" if value is None else f"with {name}={str(value).lower()}"


def instrument_of(observation: Observation, options: Options) -> dict[str, Any]:
    """What identifies the instrument, with the options that its readings were opened with."""
    kind, source = observation.structure or "a matrix", observation.source
    size = "x".join(map(str, observation.shown_shape))
    return {
        "kind": f"{kind} with {source.m} readings of a {size} picture",
        "options": stated(options),
        "sketch": _sketch(observation),
    }


def scan_instrument(cells: int, options: Options) -> dict[str, Any]:
    """A scanner is known by its detector, since the views and the axis change from scan to scan."""
    return {"kind": f"a CT scan with {cells} cells", "options": stated(options)}


def _sketch(observation: Observation) -> list[float]:
    """A few random projections of A, whatever its scale. Unlike a hash, they survive rounding."""
    if isinstance(source := observation.source, Identity) or observation.is_scan:
        return []
    random = np.random.RandomState(0)  # unlike torch's, its numbers are the same everywhere
    if isinstance(source, Convolution):
        values = source.psf.flatten()
    else:
        probe = torch.tensor(random.standard_normal((1, source.n)), dtype=torch.float32)
        values = observation.physical(probe.to(source.device))[0].real
    numbers = values.double().cpu().numpy()
    sketch = np.array([random.standard_normal(len(numbers)) @ numbers for _ in range(8)])
    return (sketch / (np.linalg.norm(sketch) or 1)).tolist()


def require_same(sensor: Sensor, instrument: dict[str, Any], check: bool) -> None:
    """A sensor that names no instrument is a job's own, handed to one of its pieces."""
    if (kind := sensor.instrument.get("kind", instrument["kind"])) != instrument["kind"]:
        raise UserError(
            f"The calibration is of another instrument: {kind}, and this is {instrument['kind']}. "
            f"{AGAIN}"
        )
    ours = instrument.get("sketch", [])
    theirs = sensor.instrument.get("sketch", ours)
    if check and not (len(ours) == len(theirs) and np.allclose(ours, theirs, 0, SAME_INSTRUMENT)):
        raise UserError(
            f"The calibration is of another instrument: it was {kind} too, but A differs. {AGAIN} "
            "check=false applies it anyway."
        )


def with_lag(observation: Observation, sensor: Sensor) -> Observation:
    """A slow detector mixes the rows of A."""
    if not sensor.lag:
        return observation
    return replace(observation, source=Lagged(observation.physical, sensor.lag))
