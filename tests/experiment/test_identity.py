import json

import pytest
from safetensors import safe_open
from safetensors.torch import save_file

from simdm_exp.experiment import identity
from simdm_exp.experiment.configure import compose
from simdm_exp.experiment.key import RunKey
from simdm_exp.experiment.setup import Setup
from simdm_exp.methods.ours.sim_amp import SimAmp
from simdm_exp.priors.compact import V1_PRIOR

RELEASED_FOLDERS = {
    "method=back_projection": "7ddaedb275",
    "method=daps_l method.step=1.7": "c09291764b",
    "method=dps_n method.one_bit_step=0.42": "a27b1dc33c",
    "method=oneshot": "1dfa527570",
    "method=qcs_sgm": "69ed17a8a5",
    "method=sim_amp": "0dfbf0e417",
    "method=sim_dmfis": "7a9c0f0ea1",
    "method=sim_dms": "ef6d337fe6",
    "measurement=cubic": "74484d5df1",
    "measurement=quantized": "35cb3e9e2b",
    "measurement=tanh": "4e35a33142",
    "operator=structured": "0c5fadda21",
}


@pytest.mark.parametrize(("choice", "digest"), RELEASED_FOLDERS.items())
def test_released_run_folders_keep_their_names(tmp_path, choice, digest):
    config = compose(
        [*choice.split(), "dataset.size=32", f"model.path={V1_PRIOR}", f"output_dir={tmp_path}"]
    )
    assert Setup(config).folder.name.endswith(digest)


@pytest.mark.parametrize("fading", [False, True])
def test_a_setting_counts_only_while_its_switch_is_on(fading):
    target = "simdm_exp.methods.baselines.dps.Dps"
    one, other = ({"fading": fading, "fading_step": step} for step in (0.1, 0.2))
    assert (identity.as_released(target, one) != identity.as_released(target, other)) == fading
    one, other = (identity.canonical(settings | {"_target_": target}) for settings in (one, other))
    assert (one != other) == fading


class Tuned(SimAmp):
    own: int = 1


def test_a_later_setting_counts_only_away_from_its_default():
    def named(method):
        target = f"{type(method).__module__}.{type(method).__name__}"
        return identity.as_released(target, method.model_dump())[1].keys()

    first = {"nfe", "tolerance", "gain", "gain_path", "sharpen"}
    assert named(SimAmp()) == first
    assert named(SimAmp(link="even")) == first | {"link"}
    assert named(Tuned()) == first | {"own"}

    stored = {"_target_": "simdm_exp.methods.sim_amp.SimAmp", "nfe": 20}
    present = {"_target_": "simdm_exp.methods.ours.sim_amp.SimAmp", "nfe": 20, "link": "monotone"}
    assert identity.canonical(stored) == identity.canonical(present)
    assert identity.canonical(stored) != identity.canonical(present | {"link": "even"})


def test_a_subclass_still_names_its_own_weights():
    class Own(SimAmp):
        def weights_fingerprint(self):
            return "own"

    assert Own().weights_beside(1) == "own"
    assert SimAmp().weights_beside(1) != SimAmp().weights_beside(2)


def test_the_judge_of_the_sign_counts_only_where_it_is_not_the_prior():
    assert SimAmp(link="even").weights_beside(1) == SimAmp().weights_beside(1)
    assert SimAmp(link="even").weights_beside(2) != SimAmp().weights_beside(2)


def test_parts_of_the_first_release_are_resumed(quick_run):
    (part,) = (quick_run().folder / "parts").iterdir()
    with safe_open(part, "pt") as file:
        header, estimates = (
            json.loads(file.metadata()["simdm"]),
            file.get_tensor("estimates").clone(),
        )
    for row in header["rows"]:
        del row["tf32"], row["sign_right"]
    save_file({"estimates": estimates}, part, {"simdm": json.dumps(header)})
    resumed = quick_run()
    assert (resumed.setup.prior.evaluations, resumed.summary["precision"]["tf32"]) == (0, None)


def test_a_revised_method_alone_leaves_its_old_records_behind():
    revisions = [RunKey.of(compose([f"method={name}"])).revision for name in ("sim_pnp", "sim_amp")]
    assert revisions == [5, 1]
