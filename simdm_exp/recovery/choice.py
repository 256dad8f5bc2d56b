"""Which method suits this A, and whether the one that was asked for can work on it."""

import logging
from collections.abc import Mapping
from typing import Any, NamedTuple

from simdm_exp.components import load_choice
from simdm_exp.errors import UserError
from simdm_exp.methods.base import Method
from simdm_exp.methods.function import as_method, build_method
from simdm_exp.methods.ours.photons.detector import Detector
from simdm_exp.methods.ours.photons.method import PhotonPnp
from simdm_exp.methods.ours.sim_amp import SimAmp
from simdm_exp.methods.ours.sim_pnp import SimPnp
from simdm_exp.recovery._observation import Observation
from simdm_exp.recovery.options import Options
from simdm_exp.recovery.photons import Counting
from simdm_exp.recovery.traits import Traits

log = logging.getLogger(__name__)

UNCENTRED = "its entries do not average 0, as an even link needs (0/1 patterns need no phase)"
RECOGNISED = (
    "method=auto chose sim_pnp for photon counts: the readings are whole numbers that scatter as "
    "photons do. link=photons would also pool several frames, and link=monotone declines."
)


class Choice(NamedTuple):
    method: Method
    iid: bool  # whether SIM-AMP's account of its own error holds for this A
    even: bool  # whether the link is known to be even
    explanation: str  # of an automatic choice


def choose(observation: Observation, options: Options, traits: Traits | None = None) -> Choice:
    even = options.link_name == "even" or observation.source.is_complex
    if even and options.link_name not in ("auto", "even"):
        raise UserError(f"A is complex, so the link is even. Leave out link={options.link_name}.")
    asked = options.method
    if callable(asked):
        asked = as_method(asked)
    else:
        asked = dict(asked) if isinstance(asked, Mapping) else {"name": asked}
    automatic = isinstance(asked, dict) and asked.setdefault("name", "auto") == "auto"
    method = None if automatic else _link_blind(asked)
    if isinstance(observation, Counting):
        method = _for_photons(observation.detector, asked, method)
        return Choice(method, False, False, RECOGNISED * observation.guessed)
    if method and method.calibrates and not method.needs_iid:
        gross = subtle = "it was not examined"
    else:
        gross, subtle = _structure(traits or Traits(observation), even)
    structure, explanation = gross or subtle, ""
    if method is None:
        name, why = _automatic(structure, even, options)
        method, explanation = _for_auto(name, asked), f"method=auto chose {name}: {why}."

    even = even or method.for_even_link() == method
    if even and not method.retrieves_phase:
        raise UserError(f"{method.title()} cannot recover through an even link. Use method=auto.")
    if options.same_sensor and not method.for_sensor(same_sensor=True).shares_sensor:
        raise UserError(f"{method.title()} cannot take same_sensor=true; only sim_pnp can.")
    if options.strength != 1 and "strength" not in type(method).model_fields:
        raise UserError(f"{method.title()} has no strength= to set. Use method=sim_pnp.")
    if method.needs_iid and gross and options.check:
        raise too_far(f"{gross}, and the link is even" if even else gross)
    if method.needs_iid and structure:
        log.warning("%s needs an i.i.d. A, but %s.", method.title(), structure)
    return Choice(method, not structure, even, explanation)


def too_far(reason: str) -> UserError:
    return UserError(
        f"A is too far from an i.i.d. matrix: {reason}. This method needs independent random "
        "entries, such as Gaussian, +-1 or 0/1; method=auto takes any A under an increasing link."
    )


def _structure(traits: Traits, even: bool) -> tuple[str, str]:
    """How A differs from an i.i.d. matrix: plainly, and if not, subtly."""
    if even and not traits.gross_structure and not traits.centred:
        return UNCENTRED, ""
    return traits.gross_structure, traits.subtle_structure


def _automatic(structure: str, even: bool, options: Options) -> tuple[str, str]:
    if even:
        return "sim_amp", "the link is even"
    if structure:
        return "sim_pnp", f"A is not i.i.d., since {structure}"
    if options.same_sensor:
        return "sim_pnp", "it can share one link among the vectors"
    return "sim_amp", "A behaves as an i.i.d. matrix does"


def _for_auto(name: str, asked: dict[str, Any]) -> Method:
    """Settings of the method that was not chosen are passed over, with a word."""
    chosen, other = (SimAmp, SimPnp) if name == "sim_amp" else (SimPnp, SimAmp)
    unused = [key for key in asked if key in other.model_fields.keys() - chosen.model_fields.keys()]
    for key in unused:
        log.warning("method.%s has no effect, since %s is used.", key, name)
    return _link_blind({key: asked[key] for key in asked if key not in unused} | {"name": name})


def _for_photons(detector: Detector, asked: Any, built: Method | None) -> Method:
    """SIM-PnP's form for photons, with those of its settings that apply."""
    if not isinstance(built := built or _for_auto("sim_pnp", asked), SimPnp):
        raise UserError(
            f"{built.title()} has no model of photon noise. Use method=auto, or leave out "
            "link=photons."
        )
    usual = SimPnp()
    changed = {key: value for key, value in built if value != getattr(usual, key)}
    for key in changed.keys() - PhotonPnp.model_fields.keys():
        log.warning("method.%s has no effect on photon counts.", key)
    if isinstance(asked, dict) and "nfe" in asked:
        changed["nfe"] = built.nfe
    return PhotonPnp(detector=detector).for_sensor(**changed)


def _link_blind(method: Method | dict[str, Any]) -> Method:
    built = method if isinstance(method, Method) else build_method(load_choice("method", method))
    if built.needs:
        raise UserError(
            f"{built.title()} must be told the {' and the '.join(sorted(built.needs))}. "
            "Use a link-blind method, such as sim_amp, sim_pnp, sim_dmis, dps_l or daps_l."
        )
    return built
