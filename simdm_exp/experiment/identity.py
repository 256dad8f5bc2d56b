"""Which of our own settings decide a result, so that records outlive releases that add some.

The rule for a new setting of a released class or function: its default in Python must give the
results of before. A record that lacks the setting is then read as having that default.
"""

import inspect
from collections.abc import Mapping
from functools import cache
from typing import Any

from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from simdm_exp.components import resolve_target
from simdm_exp.moved import released_name

# Raise this when a change of code changes results, so that old records are not taken for new.
REVISION = 1
# Added to it for one method alone, when only that one's results have changed.
REVISED = {"methods.baselines.tv.TotalVariation": 1, "methods.ours.sim_pnp.SimPnp": 4}
NOT_SETTINGS_OF_A_RESULT = ("name", "path", "url", "md5", "memory_gb", "gain_path")
# A setting that has no effect while its switch is off.
SWITCH_OF = {"fading_step": "fading"}
# A method's setting that has no effect under these links, so that their records outlive it.
_IDLE_UNDER = {
    "fit_link": ("links.OneBit", "even_links.Magnitude", "even_links.MagnitudeBit"),
}
# Later settings of the solver, which methods hold whole, with the values that it had before.
LATER_IN_SOLVER = {"start": "exact"}

_FIT = "true_norm cap_norm knows_link quantizer_gradient probit_softness"
# The settings that each target was first released with. Add a line when a new one is released;
# never change a line, because run folders are named by it.
FIRST_RELEASED = {
    "data.cifar10.cifar10": "url md5",
    "data.folders.demo": "",
    "data.folders.ffhq": "url",
    "data.folders.folder": "",
    "data.imagenet.imagenet": "list_path url",
    "methods._one_call.OneCall": "",
    "methods.back_projection.BackProjection": "",
    "methods.baselines._biht.Biht": "true_norm steps sparsity",
    "methods.baselines._diffpir.DiffPir": f"{_FIT} nfe weight zeta proximal_steps",
    "methods.baselines._red_diff.RedDiff": f"{_FIT} nfe weight rate",
    "methods.baselines.amplitude_flow.AmplitudeFlow": "true_norm steps step caution",
    "methods.baselines.pnp_one_bit.PnpOneBit": (
        "true_norm cap_norm langevin_steps row_space rounds first_level decay last_level step "
        "ddim_steps eta least_noise"
    ),
    "methods.baselines.tv.TotalVariation": "weight steps",
    "methods.daps.Daps": f"{_FIT} levels ode_steps langevin_steps tau step row_space",
    "methods.dps.Dps": f"{_FIT} nfe step one_bit_step",
    "methods.oneshot.OneShot": "true_norm path scaling restarts steps rate penalty",
    "methods.ours.sim_pnp.SimPnp": "nfe link dark same_sensor knows_link",
    "methods.qcs_sgm.QcsSgm": "true_norm cap_norm levels steps_per_level step",
    "methods.sim.SimDmfis": "nfe inversion_share solver",
    "methods.sim.SimDmis": "nfe inversion_share solver c_s c_s_prime",
    "methods.sim.SimDms": "nfe solver c_s c_s_prime",
    "methods.sim_amp.SimAmp": "nfe tolerance gain gain_path sharpen",
    "priors.adm.load_adm": "url architecture path pixel_rms classifier guidance",
    "priors.compact.CompactPrior": "path",
    "priors.compact.compact_v1": "path",
    "priors.diffusers_models.load_diffusers": "path pixel_rms largest_level",
    "sensing.complex.ComplexGaussianOperator": "memory_gb",
    "sensing.complex.coded_diffraction": "size",
    "sensing.even_links.Magnitude": "sigma family power saturation photons",
    "sensing.even_links.MagnitudeBit": "sigma family threshold",
    "sensing.gaussian.GaussianOperator": "memory_gb",
    "sensing.instruments.simulated.blur": "size radius",
    "sensing.instruments.simulated.hadamard": "size",
    "sensing.instruments.simulated.mask": "size",
    "sensing.instruments.simulated.radon": "size",
    "sensing.instruments.simulated.speckle": "size grain",
    "sensing.links.Cubic": "sigma",
    "sensing.links.Linear": "sigma",
    "sensing.links.OneBit": "sigma threshold flip",
    "sensing.links.Sine": "sigma frequency",
    "sensing.links.Tanh": "sigma gain",
    "sensing.links.Uniform": "sigma bits limit",
    "sensing.noise.GaussianNoise": "sigma",
    "sensing.noise.PoissonNoise": "photons background sigma",
    "sensing.structured.StructuredOperator": "",
}


@cache
def defaults(target: str) -> dict[str, Any]:
    """The Python defaults of a `_target_`'s settings, as they would be stored."""
    made = resolve_target(target)
    if isinstance(made, type) and issubclass(made, BaseModel):
        fields = made.model_fields.items()
        found = {
            k: f.get_default(call_default_factory=True) for k, f in fields if not f.is_required()
        }
    else:
        parameters = inspect.signature(made).parameters.values()
        found = {p.name: p.default for p in parameters if p.default is not p.empty}
    return to_jsonable_python(found, fallback=repr)


def as_released(target: str, settings: Mapping[str, Any]) -> list[Any]:
    """The target and its settings, without later additions that are at their defaults."""
    made = resolve_target(target)
    names = [target, *(f"{c.__module__}.{c.__name__}" for c in getattr(made, "__mro__", ()))]
    later: dict[str, Any] = {}
    for name in reversed(names):  # a user's subclass inherits the additions of its parents
        first = FIRST_RELEASED.get(released_name(name).removeprefix("simdm_exp."))
        if first is not None:
            later |= {k: v for k, v in defaults(name).items() if k not in first.split()}
    kept = {
        key: value
        for key, value in _in_effect(target, settings).items()
        if key not in later or later[key] != to_jsonable_python(value, fallback=repr)
    }
    return [released_name(target), kept]


def _in_effect(target: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    idle = {key for key, switch in SWITCH_OF.items() if settings.get(switch) is False}
    idle.update(getattr(resolve_target(target), "shown_by_weights", ()))
    kept = {key: value for key, value in settings.items() if key not in idle}
    if isinstance(solver := kept.get("solver"), Mapping):
        kept["solver"] = {k: v for k, v in solver.items() if (k, v) not in LATER_IN_SOLVER.items()}
    return kept


def _in_effect_under(method: Mapping[str, Any], link: Mapping[str, Any]) -> dict[str, Any]:
    target = link["_target_"].removeprefix("simdm_exp.sensing.")
    return {key: value for key, value in method.items() if target not in _IDLE_UNDER.get(key, ())}


def without_locations(value: Any) -> Any:
    """Settings without those that only say where things are kept; weights count by their hash."""
    if isinstance(value, dict):
        return {
            k: without_locations(v) for k, v in value.items() if k not in NOT_SETTINGS_OF_A_RESULT
        }
    return [without_locations(item) for item in value] if isinstance(value, list | tuple) else value


def kind_of(target: str) -> str:
    """One name for targets that differ only in their place, or in weights, which count by hash."""
    return released_name(target).replace("compact.compact_v1", "compact.CompactPrior")


def canonical(component: Mapping[str, Any]) -> dict[str, Any]:
    """A group of a stored or present configuration, in a form that compares across releases."""
    target = component["_target_"]
    own = defaults(target) | dict(component)
    return without_locations(_in_effect(target, own) | {"_target_": kind_of(target)})
